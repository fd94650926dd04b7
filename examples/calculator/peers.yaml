# A calculator that rebuilds its total from its own write-ahead log, and a monitor that sees its calls.
# docs/agents/peers.md shows how to run the two modules beside this file.
apiVersion: tutti.dev/v1
kind: Log
metadata:
  name: calc-wal
spec:
  redact: false
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: calculator
---
apiVersion: tutti.dev/v1
kind: Peer
metadata:
  name: calculator
spec:
  capabilities: [arithmetic]
  wal: calc-wal
  sourceLog: calc-wal
  interceptable: true
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: monitor
---
apiVersion: tutti.dev/v1
kind: Peer
metadata:
  name: monitor
spec:
  intercepts:
    - peer: calculator
      match: "Calculator.*"
      when: After
      callback: observe
