# A decision, the one that it replaces, and a policy. They apply in any order.
# Try: tutti decision why adopt-fp8, and tutti decision check "quantize activations to INT8".
apiVersion: tutti.dev/v1
kind: DecisionRecord
metadata:
  name: adopt-fp8
spec:
  statement: Train in FP8 on Blackwell.
  rationale: Half the memory at equal loss.
  decidedAt: "2026-03-01T10:00:00Z"
  actor: {role: architect, orgUnit: research}
  alternatives:
    - statement: Quantize activations to INT8.
      reason: Outliers made the loss diverge.
  metrics: {hours: 40, confidencePercent: 67}
  provenance:
    supersedes: [use-bf16]
  constraints: [large-jobs]
  tags: [precision]
---
apiVersion: tutti.dev/v1
kind: DecisionRecord
metadata:
  name: use-bf16
spec:
  statement: Train in BF16.
  rationale: It needs no loss scaling.
  decidedAt: "2025-01-15T09:00:00Z"
  tags: [precision]
---
apiVersion: tutti.dev/v1
kind: DecisionRecord
metadata:
  name: large-jobs
spec:
  type: Policy
  statement: Very large jobs need approval.
  rules:
    - expression: gpus <= 512
      message: Jobs over 512 GPUs need two project managers.
      action: RequireApproval
      approvers: {role: pm, count: 2}
    - expression: gpus <= 128 || has(object.spec.maxRuntime)
      message: Set maxRuntime, so that smaller jobs can backfill.
      action: Warn
