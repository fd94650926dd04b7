# A Log that keeps 30 days or 10 GiB, and a copy of its failures that is kept for ever.
apiVersion: tutti.dev/v1
kind: Log
metadata:
  name: orders
spec:
  retention:
    maxAge: 720h
    maxBytes: 10Gi
---
apiVersion: tutti.dev/v1
kind: Log
metadata:
  name: failed-orders
spec:
  source:
    log: orders
    types: [task_failed]
