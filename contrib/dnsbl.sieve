# Files what dnsbl-milter marks under Junk. For quarantine_action = "header".
# To run it for every user, name it in a sieve_script block with type = before (Dovecot 2.4), or in sieve_before (2.3).
# docs/how-to.md has the steps.
require ["fileinto", "mailbox"];

if header :matches "X-DNSBL" "quarantine;*" {
    fileinto :create "Junk";
    stop;
}
