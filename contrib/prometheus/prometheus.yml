# Merge this into your own prometheus.yml, and copy alerts.yml beside it.
rule_files:
  - alerts.yml

scrape_configs:
  # The alerts know the job by this name.
  - job_name: dnsbl-milter
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:9898"]
