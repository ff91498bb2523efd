# "npm run package" builds the installer's image. To put it on a base of your own, run this in the project's root,
# after "npm run build:standalone":
#   docker build -f examples/kubernetes/installer.Dockerfile -t YOUR_REGISTRY/entitled-runc-installer:0.2.1 .
ARG BASE=busybox
FROM ${BASE}
COPY release /release
COPY examples/kubernetes/install-node /install-node
CMD ["/install-node"]
