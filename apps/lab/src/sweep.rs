//! A variant with several values of its parameters.

use std::str::FromStr;

/// More columns than this are no table, and take hours.
const MAX_COLUMNS: usize = 256;

/// Every combination, as in `gcc:backoff=0.8:growth=0.1`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sweep(pub Vec<String>);

impl FromStr for Sweep {
    type Err = String;

    /// Reads `VARIANT:NAME=VALUE,VALUE:NAME=VALUE,VALUE`. The lab checks the names and the values.
    fn from_str(text: &str) -> Result<Self, String> {
        let malformed = || "write VARIANT:NAME=VALUE,VALUE, such as gcc:backoff=0.8,0.9".to_owned();
        let mut parts = text.split(':').map(str::trim);
        let mut all = vec![parts.next().filter(|it| !it.contains('=')).ok_or_else(malformed)?.to_owned()];
        for part in parts {
            let (name, values) = part.split_once('=').ok_or_else(malformed)?;
            if all.len() * values.split(',').count() > MAX_COLUMNS {
                return Err(format!("that makes over {MAX_COLUMNS} combinations; give fewer values"));
            }
            let with_each =
                |before: String| values.split(',').map(move |it| format!("{before}:{name}={}", it.trim()));
            all = all.into_iter().flat_map(with_each).collect();
        }
        Ok(Self(all))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_is_every_combination_up_to_a_bound() {
        let Sweep(all) = "gcc:a=1, 2:b=3,4".parse().unwrap();
        assert_eq!(all, ["gcc:a=1:b=3", "gcc:a=1:b=4", "gcc:a=2:b=3", "gcc:a=2:b=4"]);
        assert!("backoff=1,2".parse::<Sweep>().unwrap_err().starts_with("write VARIANT"));
        assert!(format!("gcc{}", ":a=1,2".repeat(9)).parse::<Sweep>().unwrap_err().contains("over 256"));
    }
}
