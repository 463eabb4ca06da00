#!/bin/sh
# Prints daemonset.yaml: the chart with an example destination, for those who do not use Helm.
set -eu
objects=$(
	helm template auditfwd "$(dirname "$0")/chart" --namespace auditfwd --values - <<'VALUES'
destinations:
  - {name: siem, type: http, url: "https://siem.example.com/audit", token_file: /run/secrets/auditfwd/token}
secrets: [auditfwd]
VALUES
)
cat <<MANIFEST
# auditfwd on every Linux node. Generated from the Helm chart by "make manifest".
# In a copy, set the image and the destination, then:
#   kubectl apply -f daemonset.yaml
#   kubectl -n auditfwd create secret generic auditfwd --from-file=token
# After a change to the configuration:
#   kubectl -n auditfwd rollout restart daemonset/auditfwd
apiVersion: v1
kind: Namespace
metadata:
  name: auditfwd
  labels:
    # Host namespaces and hostPath volumes need this level.
    pod-security.kubernetes.io/enforce: privileged
$objects
MANIFEST
