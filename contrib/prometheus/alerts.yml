groups:
  - name: dnsbl-milter
    rules:
      - alert: DnsblMilterDown
        expr: up{job="dnsbl-milter"} == 0 or absent(up{job="dnsbl-milter"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The daemon is down, so the MTA defers mail or lets it pass unchecked.

      - alert: DnsblMilterListSuspended
        expr: dnsbl_milter_list_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.list }} is suspended. `dnsbl-milter probe` names the cause."

      - alert: DnsblMilterListUnverified
        # Local lists, and those that are not probed, are never verified.
        expr: dnsbl_milter_list_verified == 0 and dnsbl_milter_list_up == 1 and dnsbl_milter_list_monitored == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.list }} lacks its test point and may list nobody. `dnsbl-milter probe` names the cause."

      - alert: DnsblMilterQueriesRefused
        expr: increase(dnsbl_milter_lookups_total{result="refused"}[30m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.list }} refuses queries. Check the resolver, the key and the quota."

      - record: instance:dnsbl_milter_rejected:ratio_rate30m
        expr: |
          sum without (verdict) (rate(dnsbl_milter_verdicts_total{verdict="reject"}[30m]))
          / sum without (verdict) (rate(dnsbl_milter_verdicts_total[30m]))

      - alert: DnsblMilterRejectionsJumped
        # 25 points above the usual share, with enough rejections to mean something.
        expr: |
          instance:dnsbl_milter_rejected:ratio_rate30m
            > 0.25 + sum without (verdict) (rate(dnsbl_milter_verdicts_total{verdict="reject"}[1d] offset 1h))
                   / sum without (verdict) (rate(dnsbl_milter_verdicts_total[1d] offset 1h))
          and sum without (verdict) (increase(dnsbl_milter_verdicts_total{verdict="reject"}[30m])) >= 20
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Far more mail is rejected than in the last day. Check which list the hits come from.

      - alert: DnsblMilterReloadFailed
        expr: dnsbl_milter_config_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The old configuration is still in use, and a restart would fail. Run `dnsbl-milter validate`.

      - alert: DnsblMilterDataReloadFailed
        expr: increase(dnsbl_milter_data_reloads_total{result="failure"}[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: A file or a URL could not be loaded, and the log names it. A broken file would stop a restart.

      - alert: DnsblMilterFeedStale
        expr: dnsbl_milter_feed_age_seconds > 2 * dnsbl_milter_feed_refresh_seconds + 3600
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.feed }} has missed its downloads, and its old copy is in use. The log names the cause."

      - alert: DnsblMilterOwnListed
        expr: dnsbl_milter_own_listed == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.list }} lists our own {{ $labels.subject }}, so other sites may reject our mail. The log has its reason."
