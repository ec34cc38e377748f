//! Postfix sites: those that earlier advice harmed, and random ones made of the same parts.
//!
//! `OURS`, `SCANNER` and `FILTER` stand for the addresses of those programs, and `RETURN` for the filter's way back.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

pub const SMTP: &str = "192.0.2.250:25";
pub const SUBMISSION: &str = "192.0.2.250:587";

#[derive(Clone, Debug, Default)]
pub struct Setup {
    pub main: String,
    /// The options of the service that takes mail from anyone.
    pub options: String,
    /// Further services.
    pub master: String,
    pub has_postscreen: bool,
    pub check_early: bool,
}

impl Setup {
    pub fn with(main: &str) -> Self {
        Self { main: main.into(), ..Self::default() }
    }

    pub fn services(&self) -> String {
        let Self { options, master, .. } = self;
        let smtp = if self.has_postscreen {
            format!(
                "{SMTP} inet n - n - 1 postscreen\ndnsblog unix - - n - 0 dnsblog\nsmtpd pass - - n - - smtpd {options}"
            )
        } else {
            format!("{SMTP} inet n - n - - smtpd {options}")
        };
        format!(
            "{smtp}\n{master}\n{SUBMISSION} inet n - n - - smtpd -o smtpd_sasl_auth_enable=yes \
             -o smtpd_client_restrictions=permit_sasl_authenticated,reject -o smtpd_recipient_restrictions="
        )
    }
}

pub const OURS_FIRST: &str = "smtpd_milters = { OURS, default_action=accept } SCANNER\n";
pub const CLASS: &str = "smtpd_restriction_classes = lists\nlists = reject_rbl_client bl.example\n\
    smtpd_recipient_restrictions = permit_mynetworks, permit_dnswl_client wl.example, lists\n";
pub const PERMIT: &str = "smtpd_recipient_restrictions = permit_mynetworks, permit_dnswl_client wl.example,\n \
    reject_unknown_helo_hostname, reject_rbl_client bl.example\n";
pub const POSTSCREEN: &str = "postscreen_dnsbl_sites = bl.example*3, wl.example*-2\npostscreen_dnsbl_threshold = 2\n\
    postscreen_dnsbl_action = enforce\npostscreen_dnsbl_allowlist_threshold = -1\n";
pub const CONTENT_FILTER: &str =
    " -o content_filter=smtp:FILTER -o receive_override_options=no_address_mappings";
pub const RETURN_PORT: &str = "RETURN inet n - n - - smtpd -o content_filter=\n";

/// The layout of a large mail suite: many ports, of which one takes mail from anyone.
pub const SUITE: &str = "\
    192.0.2.250:10465 inet n - n - - smtpd -o smtpd_client_restrictions=permit_mynetworks,permit_sasl_authenticated,reject\n\
    192.0.2.250:588 inet n - n - - smtpd -o smtpd_client_restrictions=permit_mynetworks,permit_sasl_authenticated,reject\n\
    192.0.2.250:590 inet n - n - - smtpd -o smtpd_client_restrictions=permit_mynetworks,reject -o smtpd_milters=\n\
    192.0.2.250:591 inet n - n - - smtpd -o smtpd_client_restrictions=permit_mynetworks,reject -o smtpd_milters=\n\
    [127.0.0.1]:9025 inet n - n - - smtpd -o content_filter= -o smtpd_milters=\n";

pub fn generate(seed: u64) -> Setup {
    let mut random = StdRng::seed_from_u64(seed);
    let mut setup = Setup {
        has_postscreen: random.random_bool(0.3),
        check_early: random.random_bool(0.3),
        ..Setup::default()
    };
    let mut pick = |choices: &[&'static str]| *choices.choose(&mut random).unwrap();
    setup.main += pick(&[
        "",
        OURS_FIRST,
        "smtpd_milters = SCANNER\n",
        "smtpd_milters = SCANNER, OURS, OURS\n",
        "smtpd_milters = $both\nboth = OURS SCANNER\n",
        "smtpd_milters = OURS, SCANNER\nnon_smtpd_milters = $smtpd_milters\n",
    ]);
    setup.main += pick(&[
        "",
        CLASS,
        PERMIT,
        "checks = reject_unknown_helo_hostname reject_rbl_client bl.example=127.0.0.2\n\
         smtpd_recipient_restrictions = permit_mynetworks permit_dnswl_client wl.example $checks\n",
        "smtpd_restriction_classes = strict\nstrict = permit_dnswl_client wl.example, reject_rbl_client bl.example\n\
         smtpd_recipient_restrictions = permit_mynetworks, strict, reject_unknown_helo_hostname\n",
        "smtpd_client_restrictions = warn_if_reject reject_rbl_client bl.example, permit_mynetworks\n",
    ]);
    setup.main += pick(&["", "always_bcc = copy@example.net\n"]);
    setup.main += pick(&["", "mynetworks = 127.0.0.0/8 198.18.7.0/24\n"]);
    if setup.has_postscreen {
        setup.main += POSTSCREEN;
    }
    setup.options += pick(&["", "", " -o smtpd_milters=SCANNER", " -o smtpd_milters=OURS,SCANNER"]);
    let filter = pick(&["", CONTENT_FILTER]);
    if !filter.is_empty() {
        setup.options += filter;
        setup.master += RETURN_PORT;
    }
    setup
}
