apiVersion: v1
kind: Pod
metadata:
  name: shop
  annotations:
    io.entitled-runc.entitlements: network.user,security.confined,security.fs-read-only
    # The container "worker" gets network.none in place of network.user, and keeps the rest.
    io.entitled-runc.entitlements.worker: network.none
spec:
  runtimeClassName: entitled-runc
  containers:
    - name: web
      image: busybox
      command: [httpd, -f, -p, "8080"]
    - name: worker
      image: busybox
      command: [sleep, infinity]
