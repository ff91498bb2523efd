# Alert rules for Prometheus, on the metrics of "entitle watch --metrics". They expect the job name entitled-runc.
groups:
  - name: entitled-runc
    rules:
      # These two go by the time of the last event. increase() misses the first event of a series, which matters most.
      - alert: ContainerAuditFinding
        expr: time() - entitled_runc_last_event_timestamp_seconds{type="finding"} < 900
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.workload }} did something that its audit list would stop"
          description: Run "entitle events" on {{ $labels.instance }}.
      - alert: ContainerDenial
        expr: time() - entitled_runc_last_event_timestamp_seconds{type="denial"} < 900
        labels: { severity: critical }
        annotations:
          summary: "An entitlement stopped something in {{ $labels.workload }}"
          description: Run "entitle events" on {{ $labels.instance }}.
      - alert: ContainerLostConfinement
        expr: entitled_runc_unconfined_containers{cause=~"loosened|bypassed"} > 0
        labels: { severity: critical }
        annotations:
          summary: A container runs without entitlements that it had or asks for
          description: Run "entitle ps" on {{ $labels.instance }}.
      - alert: ContainerSidecarDown
        expr: entitled_runc_sidecars_down > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A container cannot reach the names on its network.allow list
          description: Run "entitle ps" on {{ $labels.instance }}.
      - alert: ContainerAuditListFaulty
        expr: entitled_runc_faulty_audit_lists > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: An audit list has a mistake, or cannot be judged
          description: Run "entitle ps" on {{ $labels.instance }}.
      - alert: WatcherLosesEvents
        expr: increase(entitled_runc_lost_events_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The watcher on {{ $labels.instance }} lost events ({{ $labels.place }})"
      - alert: WatcherDown
        expr: up{job="entitled-runc"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Nothing watches the containers on {{ $labels.instance }}"
