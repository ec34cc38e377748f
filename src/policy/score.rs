//! Scores: decimals of up to three places that add up exactly.

use std::{fmt, iter::Sum, ops, str::FromStr};

use serde::{Serialize, Serializer};

/// A score or threshold, in thousandths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Score(i64);

impl Score {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self::whole(1);
    /// Small enough that no sum over a configuration can overflow.
    const LIMIT: f64 = 1e9;

    pub const fn whole(points: i64) -> Self {
        Self(points * 1000)
    }

    pub fn is_positive(self) -> bool {
        self.0 > 0
    }

    pub fn is_negative(self) -> bool {
        self.0 < 0
    }

    /// With its sign, also if that is `+`.
    pub fn signed(self) -> String {
        format!("{}{self}", if self.is_positive() { "+" } else { "" })
    }

    pub fn as_f64(self) -> f64 {
        self.0 as f64 / 1000.0
    }

    /// The nearest score, or `None` if `points` is out of range.
    pub fn nearest(points: f64) -> Option<Self> {
        (points.abs() <= Self::LIMIT).then(|| Self((points * 1000.0).round() as i64))
    }
}

impl FromStr for Score {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let points: f64 = text.parse().map_err(|_| "write a number such as 2 or -0.5")?;
        match Self::nearest(points) {
            Some(score) if score.as_f64() == points => Ok(score),
            Some(_) => Err("use at most three decimals".into()),
            None => Err(format!("use a number between -{0} and {0}", Self::LIMIT)),
        }
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_f64().fmt(f)
    }
}

impl Serialize for Score {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 % 1000 {
            0 => serializer.serialize_i64(self.0 / 1000),
            _ => serializer.serialize_f64(self.as_f64()),
        }
    }
}

impl ops::Add for Score {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl ops::Neg for Score {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Sum for Score {
    fn sum<I: Iterator<Item = Self>>(scores: I) -> Self {
        scores.fold(Self::ZERO, ops::Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn score(text: &str) -> Score {
        text.parse().unwrap()
    }

    #[test]
    fn sums_are_exact() {
        assert_eq!(score("0.1") + score("0.2"), score("0.3"));
        assert_eq!((score("0.7") + score("0.1") + score("-1.005")).to_string(), "-0.205");
        assert_eq!(score("+3").to_string(), "3");
    }

    #[test]
    fn what_cannot_be_exact_is_rejected() {
        for text in ["0.0001", "nan", "inf", "1e12", "3x", ""] {
            assert!(text.parse::<Score>().is_err(), "{text}");
        }
    }
}
