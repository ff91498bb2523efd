apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - runtime-class.yaml
  - admission.yaml
  - installer.yaml
  # For histories, and for denials as events of their pods:
  # - watcher.yaml
images:
  - name: entitled-runc-installer
    newName: YOUR_REGISTRY/entitled-runc-installer
    newTag: 0.2.1
# The ConfigMap's name changes with its content, so a new policy rolls out by itself.
configMapGenerator:
  - name: entitled-runc-policy
    namespace: kube-system
    files: [policy.toml]
