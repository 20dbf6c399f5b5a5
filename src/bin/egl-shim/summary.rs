//! What a trace says of each process. `report`, `run --expect` and doctor all read it through this.

pub mod few;
pub mod process;
pub mod search;

#[cfg(test)]
mod tests;
