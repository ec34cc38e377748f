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
            "allow-listed clients skip postscreen's other tests only while main.cf has their lists. Keep those lists there"
        }
        "postscreen_dnsbl_timeout" => {
            "a slow list will delay mail for up to 3 s. Set [dns] timeout to change that"
        }
        "postscreen_dnsbl_ttl" | "postscreen_dnsbl_min_ttl" | "postscreen_dnsbl_max_ttl" => {
            "a listing will count for its TTL, up to an hour. Set [dns] max_ttl to change that"
        }
        "default_rbl_reply" | "rbl_reply_maps" => {
            "rejected senders will get Postfix's usual text. Give each list a message to change that"
        }
        "soft_bounce" => "Postfix applies it to this milter's rejections too. Leave it in main.cf",
        "maps_rbl_domains" => "mail on its lists will pass. Add a [[list]] for each zone",
        _ if name.starts_with("postscreen_") => "it is no list check, and postscreen goes on applying it",
        _ => return None,
    })
}
