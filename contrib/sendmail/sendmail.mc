dnl The order is free: Sendmail shows held mail to all its filters. If this one is first, a rejected client costs the
dnl others nothing.
dnl
dnl Without F=, mail passes unchecked while the daemon is down. F=T defers it. Avoid F=R, which bounces it.
dnl
dnl T= raises the time for a reply from 10 s, so that it covers a restart with the socket unit.
dnl
dnl The submission port can keep this filter: clients that log in skip the lists, except those with applies_to.
dnl With check_early they would be rejected before they log in, so then name the other filters in the
dnl InputMailFilters= field of that port.
INPUT_MAIL_FILTER(`dnsbl', `S=inet:8898@127.0.0.1, T=C:30s;S:30s;R:30s;E:5m')dnl
