//! Postfix sites with exemptions: some that are common, and random ones. `DIR` stands for the folder of the tables.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

pub const ZEN: &str = "reject_rbl_client zen.spamhaus.org";
pub const POSTSCREEN: &str = "postscreen_dnsbl_sites = zen.spamhaus.org*3, bl.spamcop.net*1\n\
    postscreen_dnsbl_threshold = 3\npostscreen_dnsbl_action = enforce\n";

#[derive(Clone, Debug, Default)]
pub struct Setup {
    pub main: String,
    pub tables: Vec<Table>,
    /// The submission service has restrictions of its own.
    pub spares_submission: bool,
}

#[derive(Clone, Debug)]
pub struct Table {
    pub kind: &'static str,
    pub name: String,
    pub lines: String,
    /// Only root may read it.
    pub is_private: bool,
}

impl Setup {
    pub fn new(main: &str) -> Self {
        Self { main: format!("{main}\n"), spares_submission: true, ..Self::default() }
    }

    /// With these restrictions before ZEN.
    pub fn before_zen(restrictions: &str) -> Self {
        Self::new(&format!("smtpd_recipient_restrictions = permit_mynetworks, {restrictions}, {ZEN}"))
    }

    pub fn with_table(mut self, kind: &'static str, name: &str, lines: &str) -> Self {
        self.tables.push(Table { kind, name: name.into(), lines: format!("{lines}\n"), is_private: false });
        self
    }

    pub fn has_postscreen(&self) -> bool {
        self.main.contains("postscreen_dnsbl_sites")
    }
}

const KEYS: [(&str, &[&str]); 4] = [
    (
        "check_client_access",
        &[
            "198.18.200.11",
            "198.18.200.12",
            "198.18.201",
            "198.18.201.2",
            "198.18.203.1",
            "partner.example",
            ".partner.example",
            "Bad.Partner.Example",
        ],
    ),
    ("check_helo_access", &["helo.example", ".helo.example", "out.helo.example"]),
    (
        "check_sender_access",
        &[
            "friend.example",
            ".friend.example",
            "bad@friend.example",
            "news@shop.example",
            "news@",
            "alerts@",
            "<>",
        ],
    ),
    ("check_recipient_access", &["sales@example.net", "shop.example.net", "help@", "spam@"]),
];
const NETWORKS: [&str; 5] =
    ["198.18.201.2", "198.18.200.12/31", "198.18.201.0/24", "198.18.200.8/29", "198.18.203.0/24"];
const RESULTS: [&str; 9] = [
    "OK",
    "OK",
    "ok",
    "permit_auth_destination",
    "open",
    "DUNNO",
    "DUNNO",
    "REJECT no",
    "PREPEND X-Seen:yes",
];

struct Generator {
    random: StdRng,
    setup: Setup,
}

impl Generator {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    /// Some of `keys`, each with a result.
    fn lines(&mut self, keys: &[&str], results: &[&str]) -> Vec<(String, String)> {
        let mut lines = vec![(keys[0].into(), self.pick(results).into())];
        for &key in &keys[1..] {
            if self.random.random_bool(0.6) {
                lines.push((key.into(), self.pick(results).into()));
            }
        }
        lines
    }

    /// Returns the table's name.
    fn table(&mut self, kind: &'static str, lines: &[(String, String)]) -> String {
        if kind == "inline" {
            let pairs: Vec<_> = lines.iter().map(|(key, result)| format!("{{ {key} = {result} }}")).collect();
            return format!("inline:{{ {} }}", pairs.join(", "));
        }
        let name = format!("table{}", self.setup.tables.len());
        let separator = self.pick(&[" ", "\t\t", "\n  "]);
        let lines =
            lines.iter().map(|(key, result)| format!("# a comment\n{key}{separator}{result}\n")).collect();
        let is_private = self.random.random_bool(0.2);
        self.setup.tables.push(Table { kind, name: name.clone(), lines, is_private });
        format!("{kind}:DIR/{name}")
    }

    fn permit(&mut self) -> String {
        match self.random.random_range(0..8) {
            0 => "permit_dnswl_client list.dnswl.org".into(),
            1 => {
                let lines = self.lines(&NETWORKS, &RESULTS);
                format!("check_client_access {}", self.table("cidr", &lines))
            }
            _ => {
                let (restriction, keys) = self.pick(&[KEYS[0], KEYS[0], KEYS[1], KEYS[2], KEYS[2], KEYS[3]]);
                let lines = self.lines(keys, &RESULTS);
                let kind = self.pick(&["hash", "hash", "btree", "texthash", "inline"]);
                format!("{restriction} {}", self.table(kind, &lines))
            }
        }
    }

    fn permits(&mut self) -> String {
        (0..self.random.random_range(1..4)).map(|_| self.permit() + ",\n  ").collect()
    }
}

pub fn generate(seed: u64) -> Setup {
    let mut site = Generator { random: StdRng::seed_from_u64(seed), setup: Setup::default() };
    site.setup.spares_submission = site.random.random_bool(0.7);
    let mut main = String::from("smtpd_restriction_classes = open, partners\nopen = permit\n");
    main += site.pick(&["", "", "parent_domain_matches_subdomains =\n"]);
    main += site.pick(&["", "recipient_delimiter = +\n", "recipient_delimiter = +-\n"]);
    main += site.pick(&["", "mynetworks = 127.0.0.0/8 198.18.202.0/24\n"]);
    let own_users = site.pick(&["permit_mynetworks,", "permit_mynetworks, permit_sasl_authenticated,"]);
    main += &format!("partners = {}\n", site.permits());
    let spamcop = "reject_rbl_client bl.spamcop.net";
    main += &match site.random.random_range(0..4) {
        0 => format!("smtpd_recipient_restrictions = {own_users} partners, {ZEN}\n"),
        1 => format!(
            "smtpd_recipient_restrictions = {own_users} partners, {spamcop}, {}{ZEN}\n",
            site.permits()
        ),
        2 => format!(
            "smtpd_client_restrictions = {own_users} {}{spamcop}\nsmtpd_recipient_restrictions = {own_users} partners, {ZEN}\n",
            site.permits().replace("permit_dnswl_client list.dnswl.org,", "")
        ),
        _ => {
            let (kind, keys) = site.pick(&[("cidr", &NETWORKS[..]), ("texthash", &KEYS[0].1[..2])]);
            let lines = site.lines(keys, &["permit", "permit", "dunno", "reject"]);
            let action = site.pick(&["ignore", "enforce"]);
            format!(
                "{POSTSCREEN}postscreen_access_list = permit_mynetworks, {}\npostscreen_denylist_action = {action}\n\
                 smtpd_recipient_restrictions = {own_users} partners, {spamcop}\n",
                site.table(kind, &lines)
            )
        }
    };
    Setup { main, ..site.setup }
}
