//! Whether a download covers far more than the data in use, however its entries are written.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::{
    config::reader::text::LineError,
    policy::{
        name::Domain,
        subject::{Value, reversed},
    },
};

/// How many subjects stand for each region.
const SAMPLES: u32 = 1000;
/// No list gains this much of a region in one update.
const MOST_GAIN_PERCENT: u32 = 20;

/// A large part of the world that mail comes from.
#[derive(Clone, Copy)]
enum Region {
    Ipv4,
    /// A network whose addresses start with this word, and the length of its prefix.
    Ipv6(u16, u32),
    TopLevelDomain(&'static str),
}

/// Most of IPv6 is unused, so each registry's block is a region of its own.
const REGIONS: [Region; 9] = [
    Region::Ipv4,
    Region::Ipv6(0x2001, 16),
    Region::Ipv6(0x2400, 12),
    Region::Ipv6(0x2600, 12),
    Region::Ipv6(0x2800, 12),
    Region::Ipv6(0x2a00, 12),
    Region::TopLevelDomain("com"),
    Region::TopLevelDomain("net"),
    Region::TopLevelDomain("org"),
];

/// A subject, and the labels that a list is asked for it.
pub struct CoverageSample {
    pub value: Value,
    pub labels: String,
}

impl Region {
    fn name(self) -> String {
        match self {
            Self::Ipv4 => "all IPv4 addresses".into(),
            Self::Ipv6(word, length) => format!("{word:x}::/{length}"),
            Self::TopLevelDomain(domain) => format!("all names under .{domain}"),
        }
    }

    /// The samples are evenly spaced.
    fn sample(self, number: u32) -> Option<CoverageSample> {
        let of_address =
            |address: IpAddr| CoverageSample { value: Value::Ip(address), labels: reversed(address) };
        Some(match self {
            Self::Ipv4 => of_address(Ipv4Addr::from_bits(u32::MAX / SAMPLES * number).into()),
            Self::Ipv6(word, length) => {
                let step = (u128::MAX >> length) / u128::from(SAMPLES);
                of_address(Ipv6Addr::from_bits((u128::from(word) << 112) + step * u128::from(number)).into())
            }
            Self::TopLevelDomain(domain) => {
                let labels = format!("sample-{number}.{domain}");
                CoverageSample { value: Value::Domain(Domain::parse(&labels)?), labels }
            }
        })
    }
}

/// `is_gained` says whether the download covers a subject that the data in use does not.
pub fn check_gain(is_gained: impl Fn(&CoverageSample) -> bool) -> Result<(), LineError> {
    for region in REGIONS {
        let gained = (0..SAMPLES).filter_map(|number| region.sample(number)).filter(&is_gained).count();
        let percent = gained as u32 * 100 / SAMPLES;
        if percent >= MOST_GAIN_PERCENT {
            return Err(LineError::whole(format!(
                "it has gained entries that cover about {percent}% of {}; to accept that, delete its stored copy and restart",
                region.name()
            )));
        }
    }
    Ok(())
}
