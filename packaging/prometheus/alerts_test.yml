# promtool test rules alerts_test.yml
# In each test ppp0 is at fault, and the other links must raise nothing.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'pppq_up{interface="ppp0"}', values: 0x10}
      - {series: 'pppq_up{interface="redialling"}', values: 1x7 0x2}
      - {series: 'pppq_quality{interface="ppp0",quality="bad"}', values: 1x10}
      - {series: 'pppq_quality{interface="ppp1",quality="bad"}', values: 0x10}
      - {series: 'pppq_quality{interface="ppp1",quality="good"}', values: 1x10}
      - {series: 'pppq_call_start_time_seconds{interface="ppp0"}', values: 1 1 2 3 _ 4 5 6x3}
      - {series: 'pppq_call_start_time_seconds{interface="ppp1"}', values: 1x5 2x4}
    alert_rule_test:
      - eval_time: 10m
        alertname: PPPLinkDown
        exp_alerts:
          - exp_labels: {severity: critical, interface: ppp0}
            exp_annotations: {summary: ppp0 is down; pppq status gives the cause}
      - eval_time: 10m
        alertname: PPPQualityBad
        exp_alerts:
          - exp_labels: {severity: critical, interface: ppp0, quality: bad}
            exp_annotations: {summary: ppp0 fails its quality policy}
      - eval_time: 10m
        alertname: PPPLinkFlapping
        exp_alerts:
          - exp_labels: {severity: warning, interface: ppp0}
            exp_annotations: {summary: ppp0 redialled 5 times in an hour}

  - interval: 1m
    input_series:
      - {series: 'pppq_lqr_sent_packets_total{interface="ppp0",direction="out"}', values: 0+100x40}
      - {series: 'pppq_lqr_lost_packets_total{interface="ppp0",direction="out"}', values: 0+5x40}
      - {series: 'pppq_lqr_sent_packets_total{interface="ppp0",direction="in"}', values: 0+100x40}
      - {series: 'pppq_lqr_lost_packets_total{interface="ppp0",direction="in"}', values: 0+1x40}
      - {series: 'pppq_lqr_sent_packets_total{interface="quiet",direction="in"}', values: 0+2x40}
      - {series: 'pppq_lqr_lost_packets_total{interface="quiet",direction="in"}', values: 0+1x40}
      - {series: 'pppq_probes_sent_total{interface="ppp0",probe="ping"}', values: 0+12x40}
      - {series: 'pppq_probes_lost_total{interface="ppp0",probe="ping"}', values: 0+3x40}
      - {series: 'pppq_probes_sent_total{interface="ppp0",probe="echo"}', values: 0+12x40}
      - {series: 'pppq_probes_lost_total{interface="ppp0",probe="echo"}', values: 0x40}
    alert_rule_test:
      - eval_time: 40m
        alertname: PPPPacketLoss
        exp_alerts:
          - exp_labels: {severity: warning, interface: ppp0, direction: out}
            exp_annotations: {summary: ppp0 loses 5% of packets going out}
      - eval_time: 40m
        alertname: PPPProbeLoss
        exp_alerts:
          - exp_labels: {severity: warning, interface: ppp0, probe: ping}
            exp_annotations: {summary: ppp0 loses 25% of ping round trips}

  - interval: 1m
    input_series:
      - {series: 'pppq_links{instance="none"}', values: 0x10}
      - {series: 'pppq_links{instance="stuck"}', values: 1x10}
      - {series: 'pppq_scrape_complete{instance="stuck"}', values: 0x10}
      - {series: 'pppq_links{instance="well"}', values: 1x10}
      - {series: 'pppq_scrape_complete{instance="well"}', values: 1x10}
      - {series: 'up{job="pppq",instance="gone"}', values: 0x10}
      - {series: 'up{job="node",instance="other"}', values: 0x10}
    alert_rule_test:
      - eval_time: 10m
        alertname: PPPDaemonMissing
        exp_alerts:
          - exp_labels: {severity: critical, instance: none}
            exp_annotations: {summary: "pppqd is not running, or does not answer"}
          - exp_labels: {severity: critical, instance: stuck}
            exp_annotations: {summary: "pppqd is not running, or does not answer"}
      - eval_time: 10m
        alertname: PPPExporterUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, job: pppq, instance: gone}
            exp_annotations: {summary: the gateway cannot be scraped}
