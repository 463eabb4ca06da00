# An audit policy for kube-apiserver (--audit-policy-file). It records what
# auditfwd needs for each tag, and never the content of a Secret or a token.
# The first rule that matches a request decides.
apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
omitManagedFields: true
rules:
  # Health checks, and the heartbeats of nodes and controllers.
  - level: None
    nonResourceURLs: ["/healthz*", "/livez*", "/readyz*", "/version"]
  - level: None
    userGroups: ["system:nodes", "system:serviceaccounts:kube-system"]
    resources: &routine
      - {group: coordination.k8s.io, resources: [leases]}
      - {group: "", resources: [events, endpoints, nodes/status, pods/status]}
      - {group: events.k8s.io}
      - {group: discovery.k8s.io}
  - level: None
    users: &control-plane ["system:apiserver", "system:kube-controller-manager", "system:kube-scheduler"]
    resources: *routine

  # Who used these, but not their bodies. An exec's command is in its URI.
  - level: Metadata
    resources:
      - group: ""
        resources: [secrets, configmaps, serviceaccounts/token, pods/exec, pods/attach, pods/portforward, nodes/proxy]
      - {group: authentication.k8s.io}

  # What the cluster's own components read. Their use of Secrets is recorded above.
  - level: None
    userGroups: ["system:nodes", "system:serviceaccounts:kube-system"]
    verbs: [get, list, watch]
  - level: None
    users: *control-plane
    verbs: [get, list, watch]

  # API discovery, which kubectl repeats for each command.
  - level: None
    userGroups: ["system:authenticated"]
    nonResourceURLs: ["/api*", "/openapi*"]

  # The bodies that show a privileged pod, and what a role grants. A password that
  # is written into a pod's env or args is recorded too: keep those in Secrets.
  - level: Request
    verbs: [create, update, patch]
    resources:
      - {group: "", resources: [pods, pods/ephemeralcontainers, replicationcontrollers]}
      - {group: apps, resources: [deployments, daemonsets, statefulsets, replicasets]}
      - {group: batch, resources: [jobs, cronjobs]}
      - {group: rbac.authorization.k8s.io}

  - level: Metadata
