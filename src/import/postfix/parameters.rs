//! Which of main.cf's parameters concern lists, and why some of those are left out.

/// The parameters that the import reads, besides the restriction lists.
pub const CARRIED: [&str; 11] = [
    "mynetworks",
    "maps_rbl_reject_code",
    "smtpd_restriction_classes",
    "postscreen_access_list",
    "postscreen_blacklist_action",
    "postscreen_denylist_action",
    "postscreen_dnsbl_action",
    "postscreen_dnsbl_reply_map",
    "postscreen_dnsbl_sites",
    "postscreen_dnsbl_threshold",
    "config_directory",
];

pub fn is_relevant(name: &str) -> bool {
    CARRIED.contains(&name) || name.ends_with("_restrictions") || why_left_out(name).is_some()
}

pub fn why_left_out(name: &str) -> Option<&'static str> {
    Some(match name {
        _ if CARRIED.contains(&name) => return None,
        "postscreen_dnsbl_allowlist_threshold" | "postscreen_dnsbl_whitelist_threshold" => {
            "it lets clients skip postscreen's other tests, which needs the sites to stay in main.cf"
        }
        "postscreen_dnsbl_timeout" => "see [dns] timeout",
        "postscreen_dnsbl_ttl" | "postscreen_dnsbl_min_ttl" | "postscreen_dnsbl_max_ttl" => {
            "answers are kept for their TTL, up to [dns] max_ttl"
        }
        "default_rbl_reply" | "rbl_reply_maps" => "give the lists a message",
        "soft_bounce" => "it stays in main.cf, where it also softens the milter's rejections",
        "maps_rbl_domains" => "it is obsolete; add a [[list]] for each zone",
        _ if name.starts_with("postscreen_") => "it is no list check, and stays with postscreen",
        _ => return None,
    })
}
