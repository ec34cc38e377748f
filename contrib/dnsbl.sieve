# Files what dnsbl-milter marks under Junk. For quarantine_action = "header".
# Dovecot runs it for every user if sieve_before names it.
require ["fileinto", "mailbox"];

if header :matches "X-DNSBL" "quarantine;*" {
    fileinto :create "Junk";
    stop;
}
