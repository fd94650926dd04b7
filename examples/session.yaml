# Two project managers and alice vote on a plan. Try `tutti session show auth-api`.
apiVersion: tutti.dev/v1
kind: CoordinationSession
metadata:
  name: auth-api
spec:
  topic: Agree on the token format.
  participants:
    - {user: alice, veto: true}
    - {role: pm, count: 2}
  tasks:
    - {repository: web, id: "7", title: Build the login page}
    - {repository: api, id: "42", title: Define the auth API}
  limits: {duration: 24h}
