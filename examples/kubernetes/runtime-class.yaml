apiVersion: node.k8s.io/v1
kind: RuntimeClass
metadata:
  name: entitled-runc
# The name that "entitle install" gave the runtime on each node.
handler: entitled-runc
scheduling:
  nodeSelector:
    entitled-runc: enabled
