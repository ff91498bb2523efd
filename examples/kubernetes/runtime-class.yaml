apiVersion: node.k8s.io/v1
kind: RuntimeClass
metadata:
  name: entitled-runc
# The name that "entitle install" gave the runtime on each node.
handler: entitled-runc
# The installer gives a node this label once the runtime works there.
scheduling:
  nodeSelector:
    entitled-runc: enabled
