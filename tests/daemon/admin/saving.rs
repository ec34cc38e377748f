use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};

use super::*;

const ADD: &str = "zone=new.example&weight0=1";

#[test]
fn the_file_is_replaced_with_its_owner_mode_and_link_and_the_old_one_is_kept() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, ONE_LIST);
    let (link, real, before) =
        (daemon.site.path("config.toml"), daemon.site.path("real.toml"), file(&daemon));
    fs::rename(&link, &real).unwrap();
    symlink("real.toml", &link).unwrap();
    fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
    // Only root can give a file away. For others, the owner that must be kept is their own.
    let _ = chown(&real, Some(1234), Some(5678));
    let old = real.metadata().unwrap();

    Operator::log_in(&daemon).save("/add", ADD);
    assert!(link.is_symlink() && file(&daemon).contains("new.example"));
    assert_eq!(fs::read_to_string(daemon.site.path("real.toml.previous")).unwrap(), before);
    for new in ["real.toml", "real.toml.previous"].map(|name| daemon.site.path(name).metadata().unwrap()) {
        assert_eq!((new.mode(), new.uid(), new.gid()), (old.mode(), old.uid(), old.gid()));
        assert_ne!(new.ino(), old.ino());
    }
}

#[test]
fn the_encoding_and_line_ending_are_kept() {
    let dns = Dns::start(&[]);
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    for encode in [utf16, |text: &str| text.into()] {
        let daemon = start(&dns, &format!("# é\n{ONE_LIST}"));
        let text = format!("\u{feff}{}", file(&daemon).replace('\n', "\r\n"));
        daemon.site.write("config.toml", encode(&text));
        Operator::log_in(&daemon).save("/edit", "entry=list-0&zone=new.example&weight0=1");
        let expected = encode(&text.replace("'bl.example'", "\"new.example\""));
        assert_eq!(fs::read(daemon.site.path("config.toml")).unwrap(), expected);
    }
}

#[test]
fn a_change_that_breaks_the_configuration_is_rejected() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, &format!("{ONE_LIST}[[class]]\nrecipients = 'a@'\nignore = 'bl.example'"));
    let before = file(&daemon);
    let reply = Operator::log_in(&daemon).post("/delete", "entry=list-0&confirmed=yes");
    assert_contains(&reply.body, "there is no such list");
    assert_eq!((reply.status, file(&daemon)), (422, before));
}

#[test]
fn a_file_that_has_changed_is_not_overwritten() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, ONE_LIST);
    let operator = Operator::log_in(&daemon);
    let (page, by_hand) = (operator.get("/"), file(&daemon) + "# by hand\n");
    daemon.site.write("config.toml", &by_hand);
    let refused = || {
        let reply = operator.post_from(&page, "/add", ADD);
        assert_contains(&reply.body, "has changed since this page was loaded");
        assert_eq!((reply.status, reply.field("zone"), &file(&daemon)), (409, "new.example", &by_hand));
    };
    refused();
    assert_contains(&operator.get("/").body, "Load the file");
    operator.save("/reload", "");
    refused();
    // Entry 0 may be another one by now, so the form must not come back ready to save over it.
    let edit = operator.post_from(&page, "/edit", "entry=list-0&zone=new.example&weight0=1");
    assert!(edit.status == 409 && !edit.body.contains("action=\"/edit\""));
    operator.save("/add", ADD);
    assert_contains(&file(&daemon), "# by hand");
}

#[test]
fn a_file_that_cannot_be_written_makes_the_page_read_only() {
    let dns = Dns::start(&[]);
    let daemon = start(&dns, &format!("# \u{fffd}\n{ONE_LIST}"));
    let (operator, path, before) =
        (Operator::log_in(&daemon), daemon.site.path("config.toml"), file(&daemon));
    for (mode, reason) in [(0o444, "is write-protected"), (0o644, "bytes that are not UTF-8")] {
        fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        let page = operator.get("/").body;
        ["read-only", reason].iter().for_each(|part| assert_contains(&page, part));
        assert_lacks(&page, "/edit");
        assert_eq!((operator.post("/add", ADD).status, &file(&daemon)), (403, &before));
    }
}
