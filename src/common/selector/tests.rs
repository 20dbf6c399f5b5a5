use proptest::prelude::*;

use super::*;

/// A selector in one of its spellings, and what it means.
fn spelled() -> impl Strategy<Value = (String, Selector)> {
    let pci = (0..3u32, any::<u8>(), 0..32u8, 0..8u8, 0..4).prop_map(
        |(domain, bus, device, function, style)| {
            let domain = if style == 0 { 0 } else { domain };
            let plain = format!("{domain:04x}:{bus:02x}:{device:02x}.{function}");
            let text = match style {
                0 => plain[5..].to_string(),
                1 => format!("0000{plain}"),
                2 => format!("pci-{domain:04x}_{bus:02x}_{device:02x}_{function}"),
                _ => plain.clone(),
            };
            (
                text,
                Selector::Bus(OnBus::Pci(PciAddress::parse(&plain).unwrap())),
            )
        },
    );
    let uuid = (any::<[u8; 16]>(), "(GPU-)?").prop_map(|(bytes, prefix)| {
        let digits = format!("{:032x}", u128::from_be_bytes(bytes));
        (
            format!("{prefix}{}", crate::identity::Uuid(bytes)),
            Selector::Uuid(digits),
        )
    });
    prop_oneof![
        pci,
        uuid,
        (0..INDEX_LIMIT).prop_map(|index| (index.to_string(), Selector::Index(index))),
        (0..64usize).prop_map(|index| (
            format!("cuda: {index}"),
            Selector::Cuda(Some(index..=index))
        )),
        any::<u32>().prop_map(|hash| (format!("{hash:#010x}"), Selector::Hash(hash))),
        any::<(u16, u16)>().prop_map(|(vendor, device)| (
            format!("{vendor:04x}:{device:04x}"),
            Selector::Bus(OnBus::Ids((vendor, device)))
        )),
        "rtx [1-5]0[6-9]0|[1-5]0[6-9]0|mali-g[0-9]{2}"
            .prop_map(|name| (name.clone(), Selector::Name(name))),
        (0..8usize, 8..64usize).prop_map(|(first, last)| (
            format!("job:{first} - {last}"),
            Selector::Job(Some(first..=last))
        )),
        prop::sample::select(KEYWORDS.to_vec()).prop_map(|(word, meaning)| (word.into(), meaning)),
    ]
}

#[test]
fn a_near_miss_suggests_its_keyword() {
    let cases = [
        ("CPU", Some("software")),
        ("sofware", Some("software")),
        ("hardwear", Some("hardware")),
        ("discreet", Some("discrete")),
        ("rnak", Some("rank")),
        ("job-rank", Some("job:rank")),
        ("jobs", Some("job")),
        ("job:spred", Some("job:spread")),
        ("mali", None),
        ("radeon", None),
        ("cuda:9", None),
    ];
    for (typed, expected) in cases {
        assert_eq!(suggestion(&parse(typed)), expected, "{typed}");
    }
}

#[test]
fn a_pick_goes_after_any_selector() {
    let cases = [
        ("rank", Selector::Hardware, Pick::Rank),
        ("Spread", Selector::Hardware, Pick::Spread),
        (
            "cuda:4-7 : SPREAD",
            Selector::Cuda(Some(4..=7)),
            Pick::Spread,
        ),
        ("job:1", Selector::Job(Some(1..=1)), Pick::All),
        (
            "RTX 4090:rank",
            Selector::Name("rtx 4090".into()),
            Pick::Rank,
        ),
        (
            "10de:2204:spread",
            Selector::Bus(OnBus::Ids((0x10de, 0x2204))),
            Pick::Spread,
        ),
        ("spreader", Selector::Name("spreader".into()), Pick::All),
    ];
    for (typed, selector, pick) in cases {
        assert_eq!(
            parse_list(typed),
            Ok(vec![Item {
                typed,
                selector,
                pick
            }])
        );
    }
    assert!(parse_list("cuda:7-4").unwrap_err().contains("lower number"));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn case_spaces_and_commas_do_not_matter(
        items in prop::collection::vec((spelled(), any::<bool>(), "[ \t]{0,2}"), 1..6),
        end in "[, ]{0,3}",
    ) {
        let typed = items.iter().map(|((text, _), shout, gap)| {
            format!("{gap}{}{gap}", if *shout { text.to_uppercase() } else { text.clone() })
        });
        let list = typed.collect::<Vec<_>>().join(",") + &end;
        let parsed: Vec<_> = parse_list(&list).unwrap().into_iter().map(|item| item.selector).collect();
        prop_assert_eq!(parsed, items.into_iter().map(|item| item.0.1).collect::<Vec<_>>());
    }

    #[test]
    fn no_item_of_any_text_is_lost(list in "(\\PC{0,8}|[0-9a-fx:._!\\[\\]-]{0,12}|,){0,8}") {
        let expected: Vec<_> = list.split(',').map(str::trim).filter(|item| !item.is_empty()).collect();
        let parsed = parse_list(&list).unwrap();
        prop_assert_eq!(parsed.iter().map(|item| item.typed).collect::<Vec<_>>(), expected);
        prop_assert!(parsed.iter().all(|item| item.selector != Selector::Name(String::new())));
    }
}
