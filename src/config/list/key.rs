//! Where a list's access key comes from: `key`, `key_file` or `key_env`.

use crate::{
    config::reader::{Item, Table, secret::read_secret},
    policy::zone::Key,
};

#[derive(Clone, Copy)]
pub struct KeySource<'a> {
    pub item: Item<'a>,
    is_variable: bool,
    fetch: fn(Item<'_>, &str) -> Result<String, String>,
}

impl<'a> KeySource<'a> {
    pub fn read(table: &mut Table<'a>) -> Option<Self> {
        let given = [
            table.get("key").map(|item| Self { item, is_variable: false, fetch: |_, key| Ok(key.into()) }),
            table.get("key_file").map(|item| Self {
                item,
                is_variable: false,
                fetch: |item, name| read_secret(item, name, "key"),
            }),
            table.get("key_env").map(|item| Self {
                item,
                is_variable: true,
                fetch: |_, name| from_environment(name),
            }),
        ];
        let mut given = given.into_iter().flatten();
        let first = given.next()?;
        if given.next().is_some() {
            table.error::<()>("give only one of key, key_file and key_env");
        }
        Some(first)
    }

    /// Whether it is a `key_env` whose variable is empty, as a container's settings often leave it.
    pub fn is_empty_variable(self) -> bool {
        let is_empty = |name| (self.fetch)(self.item, name).is_ok_and(|key| key.trim().is_empty());
        self.is_variable && self.item.text().is_some_and(|name| name.is_empty() || is_empty(name))
    }

    pub fn load(self) -> Option<Key> {
        self.item.parse(|text| Key::parse(&(self.fetch)(self.item, text)?))
    }
}

fn from_environment(name: &str) -> Result<String, String> {
    std::env::var(name).map_err(|_| {
        "this environment variable is not set; set it to the list's key, or write the key itself as key"
            .into()
    })
}
