# Puts the wrapper and its policy on every Linux node, and labels a node once a container has run under them.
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
      serviceAccountName: entitled-runc-installer
      priorityClassName: system-node-critical
      tolerations:
        - operator: Exists
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              - matchExpressions:
                  - { key: kubernetes.io/os, operator: In, values: [linux] }
                  - { key: entitled-runc, operator: NotIn, values: [disabled] }
      # systemctl reaches the node's systemd only from the node's process namespace.
      hostPID: true
      terminationGracePeriodSeconds: 1
      initContainers:
        - name: install
          image: entitled-runc-installer
          env:
            - { name: ACTION, value: install }
            - { name: ENGINE, value: containerd } # or crio, k3s, rke2
            - { name: RESTART, value: "yes" } # running containers survive it
            - { name: KUBERNETES_NODE, valueFrom: { fieldRef: { fieldPath: spec.nodeName } } }
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            privileged: true
          volumeMounts:
            - { name: host, mountPath: /host, mountPropagation: HostToContainer }
            - { name: policy, mountPath: /policy }
      containers:
        - name: done
          image: entitled-runc-installer
          command: [sleep, infinity]
          securityContext:
            runAsUser: 65534
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      volumes:
        - { name: host, hostPath: { path: / } }
        - { name: policy, configMap: { name: entitled-runc-policy } }
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: entitled-runc-installer
  namespace: kube-system
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: entitled-runc-installer
rules:
  - { apiGroups: [""], resources: [nodes], verbs: [patch] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: entitled-runc-installer
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: entitled-runc-installer }
subjects:
  - { kind: ServiceAccount, name: entitled-runc-installer, namespace: kube-system }
---
# A role cannot be limited to one label of one node, so this policy does that.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: entitled-runc-installer
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - { apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [nodes] }
  matchConditions:
    - name: is-installer
      expression: request.userInfo.username == 'system:serviceaccount:kube-system:entitled-runc-installer'
  variables:
    - { name: now, expression: "object.metadata.?labels.orValue({})" }
    - { name: before, expression: "oldObject.metadata.?labels.orValue({})" }
  validations:
    - message: the installer may change only its own node
      expression: request.name in request.userInfo.?extra[?'authentication.kubernetes.io/node-name'].orValue([])
    - message: the installer may change only the label entitled-runc
      expression: >-
        object.spec == oldObject.spec &&
        ['annotations', 'finalizers', 'ownerReferences'].all(k, dyn(object.metadata)[?k] == dyn(oldObject.metadata)[?k]) &&
        [variables.now, variables.before].all(labels,
        labels.all(k, k == 'entitled-runc' || variables.now[?k] == variables.before[?k]))
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: entitled-runc-installer
spec:
  policyName: entitled-runc-installer
  validationActions: [Deny]
