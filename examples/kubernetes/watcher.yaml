# Runs "entitle watch" on every node that has the wrapper. It may create events, and nothing else.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: entitled-runc-watcher
  namespace: kube-system
spec:
  selector:
    matchLabels:
      app: entitled-runc-watcher
  template:
    metadata:
      labels:
        app: entitled-runc-watcher
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      serviceAccountName: entitled-runc-watcher
      tolerations:
        - operator: Exists
      nodeSelector:
        entitled-runc: enabled
      # It reads the processes of every container.
      hostPID: true
      containers:
        - name: watch
          image: entitled-runc-installer
          env:
            - { name: ACTION, value: watch }
            - { name: KUBERNETES_NODE, valueFrom: { fieldRef: { fieldPath: spec.nodeName } } }
            - { name: METRICS, value: ":9464" }
            # With "yes", it costs almost nothing and sees only programs, capabilities and destinations.
            - { name: LIGHT, value: "no" }
          ports:
            - { name: metrics, containerPort: 9464 }
          terminationMessagePolicy: FallbackToLogsOnError
          resources:
            requests: { cpu: 10m, memory: 100Mi }
            limits: { memory: 512Mi }
          securityContext:
            privileged: true
          volumeMounts:
            - { name: host, mountPath: /host, mountPropagation: HostToContainer }
      volumes:
        - { name: host, hostPath: { path: / } }
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: entitled-runc-watcher
  namespace: kube-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: entitled-runc-watcher
rules:
  - { apiGroups: [""], resources: [events], verbs: [create] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: entitled-runc-watcher
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: entitled-runc-watcher }
subjects:
  - { kind: ServiceAccount, name: entitled-runc-watcher, namespace: kube-system }
