# Each alert fires for its fault, and for nothing else in the same data.
rule_files:
  - ../../contrib/prometheus/alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="dnsbl-milter", instance="a"}', values: "1x200" }
      - { series: 'up{job="dnsbl-milter", instance="b"}', values: "1x10 0x5 1x200" }
      - { series: 'dnsbl_milter_config_last_reload_successful{instance="a"}', values: "1x20 0x10 1x200" }
      - { series: 'dnsbl_milter_lookups_total{list="zen", result="refused"}', values: "0x40 1x200" }
      - { series: 'dnsbl_milter_lookups_total{list="zen", result="clean"}', values: "0+9x200" }
      - { series: 'dnsbl_milter_data_reloads_total{instance="a", result="failure"}', values: "0x100 1x100" }
    promql_expr_test:
      - { expr: &firing 'count by (alertname, instance, list) (ALERTS{alertstate="firing"})', eval_time: 12m }
      - expr: *firing
        eval_time: 14m
        exp_samples: [{ labels: '{alertname="DnsblMilterDown", instance="b"}', value: 1 }]
      - expr: *firing
        eval_time: 28m
        exp_samples: [{ labels: '{alertname="DnsblMilterReloadFailed", instance="a"}', value: 1 }]
      - expr: *firing
        eval_time: 45m
        exp_samples: [{ labels: '{alertname="DnsblMilterQueriesRefused", list="zen"}', value: 1 }]
      - { expr: *firing, eval_time: 90m }
      - expr: *firing
        eval_time: 110m
        exp_samples: [{ labels: '{alertname="DnsblMilterDataReloadFailed", instance="a"}', value: 1 }]

  - interval: 1m
    input_series:
      - { series: 'dnsbl_milter_list_up{list="dead"}', values: "0x70" }
      - { series: 'dnsbl_milter_list_verified{list="dead"}', values: "0x70" }
      - { series: 'dnsbl_milter_list_monitored{list="dead"}', values: "1x70" }
      - { series: 'dnsbl_milter_list_up{list="silent"}', values: "1x70" }
      - { series: 'dnsbl_milter_list_verified{list="silent"}', values: "0x70" }
      - { series: 'dnsbl_milter_list_monitored{list="silent"}', values: "1x70" }
      - { series: 'dnsbl_milter_list_up{list="local"}', values: "1x70" }
      - { series: 'dnsbl_milter_list_verified{list="local"}', values: "0x70" }
      - { series: 'dnsbl_milter_list_monitored{list="local"}', values: "0x70" }
    promql_expr_test:
      - expr: *firing
        eval_time: 65m
        exp_samples:
          - { labels: '{alertname="DnsblMilterDown"}', value: 1 }
          - { labels: '{alertname="DnsblMilterListSuspended", list="dead"}', value: 1 }
          - { labels: '{alertname="DnsblMilterListUnverified", list="silent"}', value: 1 }

  - interval: 1m
    input_series:
      - { series: 'up{job="dnsbl-milter"}', values: "1x240" }
      - { series: 'dnsbl_milter_verdicts_total{instance="jump", verdict="reject"}', values: "0+1x180 189+9x60" }
      - { series: 'dnsbl_milter_verdicts_total{instance="jump", verdict="continue"}', values: "0+9x180 1621+1x60" }
      - { series: 'dnsbl_milter_verdicts_total{instance="steady", verdict="reject"}', values: "0+9x240" }
      - { series: 'dnsbl_milter_verdicts_total{instance="steady", verdict="continue"}', values: "0+1x240" }
      - { series: 'dnsbl_milter_verdicts_total{instance="quiet", verdict="reject"}', values: "0x200 3x40" }
      - { series: 'dnsbl_milter_verdicts_total{instance="quiet", verdict="continue"}', values: "0+1x100 100x140" }
    promql_expr_test:
      - { expr: *firing, eval_time: 170m }
      - expr: *firing
        eval_time: 220m
        exp_samples: [{ labels: '{alertname="DnsblMilterRejectionsJumped", instance="jump"}', value: 1 }]

  - interval: 1m
    input_series:
      - { series: 'up{job="dnsbl-milter"}', values: "1x100" }
      - { series: 'dnsbl_milter_feed_age_seconds{instance="url"}', values: "0+60x100" }
      - { series: 'dnsbl_milter_feed_refresh_seconds{instance="url"}', values: "900x100" }
      - { series: 'dnsbl_milter_feed_age_seconds{instance="file"}', values: "99999+60x100" }
    promql_expr_test:
      - { expr: *firing, eval_time: 85m }
      - expr: *firing
        eval_time: 95m
        exp_samples: [{ labels: '{alertname="DnsblMilterFeedStale", instance="url"}', value: 1 }]

  - interval: 1m
    input_series:
      - { series: 'up{job="dnsbl-milter"}', values: "1x20" }
      - { series: 'dnsbl_milter_own_listed{list="zen", subject="192.0.2.25"}', values: "0x10 1x10" }
    promql_expr_test:
      - { expr: *firing, eval_time: 9m }
      - expr: *firing
        eval_time: 15m
        exp_samples: [{ labels: '{alertname="DnsblMilterOwnListed", list="zen"}', value: 1 }]
