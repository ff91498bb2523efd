# Rolls the wrapper and its policy out to every node labelled entitled-runc=enabled.
apiVersion: v1
kind: ConfigMap
metadata:
  name: entitled-runc-policy
  namespace: kube-system
data:
  policy.toml: |
    allow = []
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: entitled-runc-installer
  namespace: kube-system
spec:
  selector:
    matchLabels:
      app: entitled-runc-installer
  template:
    metadata:
      labels:
        app: entitled-runc-installer
    spec:
      nodeSelector:
        entitled-runc: enabled
      automountServiceAccountToken: false
      # systemctl reaches the node's systemd only from the node's process namespace.
      hostPID: true
      initContainers:
        - name: install
          image: YOUR_REGISTRY/entitled-runc-installer:0.1.0
          env:
            - { name: ENGINE, value: containerd } # or crio, k3s, rke2
            - { name: RESTART, value: "yes" } # running containers survive it
          securityContext:
            privileged: true
          volumeMounts:
            - { name: host, mountPath: /host }
            - { name: policy, mountPath: /policy }
      containers:
        - name: done
          image: YOUR_REGISTRY/entitled-runc-installer:0.1.0
          command: [sleep, infinity]
      volumes:
        - { name: host, hostPath: { path: / } }
        - { name: policy, configMap: { name: entitled-runc-policy } }
