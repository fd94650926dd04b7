# A mutex, a semaphore with a standing claim, and a barrier.
# Try: tutti lease run checkpoint-writer -- printenv TUTTI_LEASE_TOKEN
apiVersion: tutti.dev/v1
kind: Lease
metadata:
  name: checkpoint-writer
---
apiVersion: tutti.dev/v1
kind: Lease
metadata:
  name: eval-seats
spec:
  capacity: 4
  ttl: 30s
  claims:
    - holder: nightly-regression
---
apiVersion: tutti.dev/v1
kind: Lease
metadata:
  name: epoch-end
spec:
  mode: Barrier
  capacity: 8
