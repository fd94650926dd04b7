# A Prometheus rule file. docs/cluster/monitoring.md says what to do about each alert.
groups:
  - name: tutti-operator
    rules:
      - alert: TuttiNoLeader
        expr: absent(tutti_leader == 1)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No operator replica leads, so no job can start."}
      - alert: TuttiReplicaDown
        expr: up{job="tutti-operator"} == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The operator replica {{ $labels.pod }} cannot be scraped."}
      - alert: TuttiCacheStale
        expr: min by (kind) (tutti_cache_healthy) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The operator cannot watch the kind {{ $labels.kind }}."}
      - alert: TuttiReconcileErrors
        expr: >-
          sum by (kind) (rate(tutti_reconciles_total{result="error"}[5m]))
          / sum by (kind) (rate(tutti_reconciles_total[5m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over a tenth of the reconciles of {{ $labels.kind }} fail."}
      - alert: TuttiWorkQueueBacklog
        expr: max by (kind) (tutti_workqueue_depth) > 100
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} objects of the kind {{ $labels.kind }} wait to be reconciled."}
      - alert: TuttiCertificateExpiring
        expr: min(tutti_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The serving certificate is missing, or expires within a week."}
      - alert: TuttiWebhookErrors
        expr: sum by (kind) (rate(tutti_webhook_duration_seconds_count{result="error"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Admission of {{ $labels.kind }} fails for reasons of Tutti's own."}
      - alert: TuttiGatewayErrors
        expr: >-
          sum(rate(tutti_gateway_requests_total{status=~"5.."}[5m]))
          / sum(rate(tutti_gateway_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of the gateway's calls fail."}
  - name: tutti-data
    rules:
      - alert: TuttiBackendDown
        expr: min by (backend) (tutti_backend_up) == 0
        for: 3m
        labels: {severity: critical}
        annotations: {summary: "An operator replica cannot use {{ $labels.backend }}."}
      - alert: TuttiLogTampered
        expr: max(tutti_objects{kind="Log", reason="Tampered"}) > 0
        labels: {severity: critical}
        annotations: {summary: "A Log no longer extends its signed checkpoint."}
      - alert: TuttiObjectsStalled
        expr: max by (kind, reason) (tutti_objects{state="Stalled", kind!="GpuJob", reason!="Tampered"}) > 0
        for: 30m
        labels: {severity: info}
        annotations: {summary: "An object of the kind {{ $labels.kind }} is stalled: {{ $labels.reason }}."}
      - alert: TuttiAuditBacklog
        expr: max(tutti_audit_backlog) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Events are not reaching the audit log."}
  - name: tutti-nodes
    rules:
      - alert: TuttiAgentDown
        expr: up{job="tutti-agent"} == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The agent on {{ $labels.node }} cannot be scraped."}
      - alert: TuttiGpuFaulty
        expr: max by (node, gpu, reason) (tutti_gpu_fault) == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "GPU {{ $labels.gpu }} of {{ $labels.node }} is faulty: {{ $labels.reason }}."}
      - alert: TuttiDriverDown
        # A node that never had a GPU has no driver either.
        expr: max by (node) (tutti_agent_driver_up) == 0 and on (node) tutti_gpu_healthy
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "NVIDIA's driver on {{ $labels.node }} does not answer."}
      - alert: TuttiWekaNotReady
        expr: count by (filesystem) (tutti_weka_ready == 0)
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The Weka filesystem {{ $labels.filesystem }} is not ready on {{ $value }} node(s)."}
