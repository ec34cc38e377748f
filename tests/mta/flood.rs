//! A message that is full of X-DNSBL headers.

use crate::{support::assert_lacks, *};

/// The first is within the 32 KiB of headers that Sendmail takes by default. The second makes Postfix panic if all are removed.
const FLOODS: [usize; 2] = [2000, 12_000];

fn with_copies(count: usize) -> String {
    format!("{}Subject: x\r\n\r\nhello\r\n", "X-DNSBL: x\r\n".repeat(count))
}

/// What costs the MTA is the removal of each header. It logs each one at these levels.
fn with_each_mta(daemon: &Daemon, test: impl Fn(&dyn Mta, &dyn Fn() -> usize)) {
    let endpoint = &daemon.endpoints[0];
    let postfix = Postfix::start(&format!("smtpd_milters = {endpoint}"));
    postfix.shell("postconf -M 'cleanup/unix=cleanup unix n - n - 0 cleanup -v' && postfix reload");
    test(&postfix, &|| postfix.log().matches("reply: SMFIR_CHGHEADER").count());
    assert_lacks(&postfix.log(), "panic");

    let sendmail = sendmail(daemon, "define(`confMAX_HEADERS_LENGTH', `1000000')");
    test(&sendmail, &|| sendmail.log().matches("delete: header").count());
}

#[test]
fn a_flood_is_rejected_with_no_work_for_the_mta_and_the_next_message_is_served() {
    let daemon = Site::offline("[policy]\nadd_header = true").start();
    with_each_mta(&daemon, |mta, removals| {
        for count in FLOODS {
            let reply = smtp::send(mta.port(), Mail { text: &with_copies(count), ..mail("192.0.2.2") });
            assert_contains(
                &reply.unwrap_err(),
                "554 5.7.1 Message rejected; it has too many X-DNSBL headers",
            );
            smtp::send(mta.port(), mail("192.0.2.2")).unwrap();
        }
        assert_eq!(removals(), 0);

        let id = smtp::send(mta.port(), Mail { text: &with_copies(50), ..mail("192.0.2.2") }).unwrap();
        assert_eq!(mta.headers(&id).matches("X-DNSBL").count(), 1);
        support::wait_until("the removals in the log", || removals() > 0);
    });
}

#[test]
fn in_a_dry_run_a_flood_is_queued_as_it_is_without_the_milter() {
    let daemon = Site::offline("[policy]\nadd_header = true\ndry_run = true").start();
    with_each_mta(&daemon, |mta, removals| {
        let id = smtp::send(mta.port(), Mail { text: &with_copies(FLOODS[1]), ..mail("192.0.2.2") }).unwrap();
        smtp::send(mta.port(), mail("192.0.2.2")).unwrap();
        assert_eq!((mta.headers(&id).matches("X-DNSBL").count(), removals()), (FLOODS[1], 0));
    });
}
