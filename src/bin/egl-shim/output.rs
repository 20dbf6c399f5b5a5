//! Tables, colour, and text that came from elsewhere.

use std::io::{ErrorKind, IsTerminal, Write, stderr, stdout};
use std::process::ExitCode;

use anyhow::Context;

/// A longer cell runs over its column, and does not widen every row.
const WIDEST: usize = 200;

#[derive(Clone, Copy)]
pub enum Style {
    Plain,
    Bold,
    Good,
    Warning,
    Bad,
}

/// Whether a terminal would obey it: a control character, a Unicode line separator, or a bidi control.
fn is_terminal_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Shows control characters instead of letting the terminal obey them.
pub fn printable(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        match is_terminal_control(character) {
            true => shown.extend(character.escape_default()),
            false => shown.push(character),
        }
    }
    shown
}

/// Escapes what `serde_json` leaves as it is, and a terminal would obey. Those can only be inside strings.
pub fn printable_json(json: &str) -> String {
    let mut shown = String::new();
    for character in json.chars() {
        match is_terminal_control(character) && character != '\n' {
            true => shown += &format!("\\u{:04x}", u32::from(character)),
            false => shown.push(character),
        }
    }
    shown
}

/// What `--json` prints.
pub fn json(value: &impl serde::Serialize) -> anyhow::Result<String> {
    Ok(printable_json(&serde_json::to_string_pretty(value)?) + "\n")
}

pub fn paint(style: Style, text: &str) -> String {
    let is_set = |name: &str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let code = match style {
        _ if !stdout().is_terminal() || is_set("NO_COLOR") => None,
        Style::Plain => None,
        Style::Bold => Some(1),
        Style::Bad => Some(31),
        Style::Good => Some(32),
        Style::Warning => Some(33),
    };
    let text = printable(text);
    code.map_or(text.clone(), |code| format!("\x1b[{code}m{text}\x1b[0m"))
}

/// A row's style is that of its last cell. A column with no heading and nothing in it is left out.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = ([String; N], Style)>,
) -> String {
    let body = rows
        .into_iter()
        .map(|(cells, style)| (cells.map(|cell| printable(&cell)), style));
    let rows: Vec<_> = [(headings.map(String::from), Style::Bold)]
        .into_iter()
        .chain(body)
        .collect();
    let width = |column: usize| {
        rows.iter()
            .map(|row| row.0[column].chars().count())
            .filter(|&width| width <= WIDEST)
            .max()
            .unwrap_or(0)
    };
    let widths: [usize; N] = std::array::from_fn(width);

    let mut text = String::new();
    for (number, (cells, style)) in rows.iter().enumerate() {
        let padded = cells[..N - 1]
            .iter()
            .zip(widths)
            .filter(|(cell, width)| *width > 0 || !cell.is_empty())
            .map(|(cell, width)| format!("{cell:width$}  "));
        let start = paint(
            if number == 0 {
                Style::Bold
            } else {
                Style::Plain
            },
            &padded.collect::<String>(),
        );
        text += (start + &paint(*style, &cells[N - 1])).trim_end();
        text.push('\n');
    }
    text
}

/// Such as `3h 20m`: the two largest units.
pub fn age(seconds: f64) -> String {
    let whole = humantime::format_duration(std::time::Duration::from_secs(seconds as u64));
    Vec::from_iter(whole.to_string().split(' ').take(2)).join(" ")
}

/// `EPIPE` is no failure: a reader such as `head` has seen enough.
pub fn print(text: impl AsRef<[u8]>) -> anyhow::Result<ExitCode> {
    match stdout().write_all(text.as_ref()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(error).context("cannot write the output")
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

pub fn complain(message: &str) {
    // There is nowhere left to report a failure.
    let _ = writeln!(stderr(), "egl-shim: {}", printable(message));
}
