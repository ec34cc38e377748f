//! The MTA's macros that this milter reads.

use std::{
    borrow::Cow,
    collections::HashMap,
    ffi::{CStr, CString},
};

use indymilter::{MacroStage, Macros, SocketInfo};

use crate::policy::{
    envelope::{Client, MAX_TEXT},
    name::Domain,
    path::MailPath,
    reply::printable,
};

/// Asking for them by name works whatever the MTA's own macro lists are, and spares it sending the rest.
pub fn requests() -> HashMap<MacroStage, CString> {
    let requests = [
        (MacroStage::Connect, c"_ {client_ptr} {client_resolve}"),
        (MacroStage::Mail, c"i {auth_authen} {mail_addr}"),
        (MacroStage::Rcpt, c"i {rcpt_addr}"),
        (MacroStage::Eom, c"i"),
    ];
    requests.map(|(stage, names)| (stage, names.into())).into()
}

fn get(macros: &Macros, name: &CStr) -> Option<String> {
    macros.get(name).filter(|value| !value.is_empty()).map(|value| value.to_string_lossy().into())
}

/// Postfix has none before the first recipient is accepted.
pub fn queue_id(macros: &Macros) -> Option<String> {
    get(macros, c"i").map(|id| printable(&id, MAX_TEXT))
}

pub fn login(macros: &Macros) -> Option<String> {
    get(macros, c"{auth_authen}")
}

/// `arguments` are the path and its ESMTP parameters.
pub fn sender(macros: &Macros, arguments: &[CString]) -> MailPath {
    let resolved = macros.get(c"{mail_addr}").map(CStr::to_string_lossy);
    MailPath::sender(&written(arguments), resolved.as_deref())
}

pub fn recipient(macros: &Macros, arguments: &[CString]) -> MailPath {
    let resolved = macros.get(c"{rcpt_addr}").map(CStr::to_string_lossy);
    MailPath::recipient(&written(arguments), resolved.as_deref())
}

fn written(arguments: &[CString]) -> Cow<'_, str> {
    arguments.first().map(|path| path.to_string_lossy()).unwrap_or_default()
}

pub fn client(macros: &Macros, host: &CStr, socket: &SocketInfo) -> Client {
    let address = if let SocketInfo::Inet(address) = socket { Some(address.ip()) } else { None };
    // Both MTAs write `_` as "name [address]", and add a remark if the name does not lead back to the address.
    let origin = get(macros, c"_").unwrap_or_default();
    let name_lookup_failed = get(macros, c"{client_resolve}").is_some_and(|result| result == "TEMP");
    let is_unconfirmed = name_lookup_failed || origin.ends_with("(may be forged)");
    let name = if is_unconfirmed { None } else { Domain::parse(&host.to_string_lossy()) };
    // Sendmail may put an ident user in front.
    let in_origin = || Domain::parse(origin.split(' ').next()?.rsplit('@').next()?);
    let ptr = get(macros, c"{client_ptr}")
        .and_then(|ptr| Domain::parse(&ptr))
        .or_else(in_origin)
        .or_else(|| name.clone());
    Client { name, ptr, name_lookup_failed, ..Client::new(address) }
}
