# Example alerts for "pppq exporter". Add this file to rule_files, and name the
# scrape job "pppq". After a change: promtool test rules alerts_test.yml
groups:
  - name: pppq
    rules:
      # Leave out links that dial on demand: they are down whenever they are idle.
      - alert: PPPLinkDown
        expr: pppq_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.interface }} is down; pppq status gives the cause"

      - alert: PPPQualityBad
        expr: pppq_quality{quality="bad"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.interface }} fails its quality policy"

      # Below the policy's 10%, so as to warn before the link is given up.
      - alert: PPPPacketLoss
        expr: |
          increase(pppq_lqr_lost_packets_total[15m])
            / (increase(pppq_lqr_sent_packets_total[15m]) >= 100) > 0.02
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} loses {{ $value | humanizePercentage }} of packets going {{ $labels.direction }}"

      # For peers without Link-Quality-Reports. A round trip crosses the line twice.
      - alert: PPPProbeLoss
        expr: |
          increase(pppq_probes_lost_total[15m])
            / (increase(pppq_probes_sent_total[15m]) >= 100) > 0.04
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} loses {{ $value | humanizePercentage }} of {{ $labels.probe }} round trips"

      - alert: PPPLinkFlapping
        expr: changes(pppq_call_start_time_seconds[1h]) >= 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.interface }} redialled {{ $value }} times in an hour"

      - alert: PPPDaemonMissing
        expr: pppq_links == 0 or pppq_scrape_complete == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "pppqd is not running, or does not answer"

      # All that shows of a failure if the scrape itself runs over the link.
      - alert: PPPExporterUnreachable
        expr: up{job="pppq"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "the gateway cannot be scraped"
