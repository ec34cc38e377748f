FEATURE(`dnsbl', `bl.example')dnl
