# Written by "entitle admission". Run that again after changing the policy or upgrading.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: entitled-runc
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups:
          - ""
        apiVersions:
          - v1
        operations:
          - CREATE
          - UPDATE
        resources:
          - pods
          - pods/status
          - replicationcontrollers
      - apiGroups:
          - apps
        apiVersions:
          - v1
        operations:
          - CREATE
          - UPDATE
        resources:
          - deployments
          - replicasets
          - statefulsets
          - daemonsets
      - apiGroups:
          - batch
        apiVersions:
          - v1
        operations:
          - CREATE
          - UPDATE
        resources:
          - jobs
          - cronjobs
  matchConditions:
    - name: is-new-or-changed
      expression: >-
        request.operation == 'CREATE' || (dyn(object).?metadata.?annotations.orValue({}).filter(k,
        k.lowerAscii().startsWith("io.entitled-runc.") && dyn(object).?metadata.?annotations.orValue({})[?k] !=
        dyn(oldObject).?metadata.?annotations.orValue({})[?k]) + dyn(oldObject).?metadata.?annotations.orValue({}).filter(k,
        k.lowerAscii().startsWith("io.entitled-runc.") && dyn(object).?metadata.?annotations.orValue({})[?k] !=
        dyn(oldObject).?metadata.?annotations.orValue({})[?k])).size() > 0 || (!(request.kind.kind == 'Pod') && (request.kind.kind == 'Pod'
        ? dyn(object) : request.kind.kind == 'CronJob' ? dyn(object).spec.jobTemplate.spec.template : dyn(object).spec.template) !=
        (request.kind.kind == 'Pod' ? dyn(oldObject) : request.kind.kind == 'CronJob' ? dyn(oldObject).spec.jobTemplate.spec.template :
        dyn(oldObject).spec.template))
  variables:
    - name: values
      expression: >-
        { "network.none": "none", "network.user": "none", "network.server": "none", "network.proxy": "none", "network.admin": "none",
        "network.allow": "needed", "security.confined": "none", "security.view": "none", "security.service": "none", "security.admin":
        "none", "security.memory-lock": "none", "security.keep": "needed", "security.fs-read-only": "none", "security.fs-write": "needed",
        "security.fs-no-new-programs": "none", "security.fs-exec": "needed", "security.non-root": "none", "host.devices.none": "none",
        "host.devices.view": "none", "host.devices.mount": "none", "host.devices.admin": "none", "host.processes.none": "none",
        "host.processes.view": "none", "host.processes.admin": "none", "host.processes.all": "none", "host.mounts.safe": "none", "debug":
        "none", "resources.memory": "needed", "resources.cpus": "needed", "resources.pids": "needed", "resources.open-files": "needed",
        "apparmor.profile": "needed", "engine.api": "needed", "api.access": "needed" }
    - name: networks
      expression: >-
        { "network.none": "own", "network.user": "reserves", "network.server": "joins", "network.proxy": "joins", "network.admin": "any" }
    - name: refused
      expression: >-
        {"": dyn([ "network.proxy", "network.admin", "security.view", "security.admin", "security.memory-lock", "host.devices.mount",
        "host.devices.admin", "host.processes.view", "host.processes.admin", "host.processes.all", "debug" ])}[request.namespace in [ "" ] ?
        request.namespace : '']
    - name: allowedValues
      expression: >-
        {"": dyn([])}[request.namespace in [ "" ] ? request.namespace : '']
    - name: pod
      expression: >-
        (request.kind.kind == 'Pod' ? dyn(object) : request.kind.kind == 'CronJob' ? dyn(object).spec.jobTemplate.spec.template :
        dyn(object).spec.template)
    - name: annotations
      expression: variables.pod.?metadata.?annotations.orValue({})
    - name: containers
      expression: variables.pod.spec.?initContainers.orValue([]) + variables.pod.spec.?containers.orValue([]) +
        variables.pod.spec.?ephemeralContainers.orValue([])
    - name: names
      expression: variables.containers.map(c, string(c.name))
    - name: keys
      expression: >-
        variables.annotations.filter(k, (k == "io.entitled-runc.entitlements" || k.startsWith("io.entitled-runc.entitlements" + '.') ||
        k.startsWith("io.entitled-runc.entitlements" + '/'))).map(k, string(k))
    - name: items
      expression: >-
        variables.keys.map(k, string(variables.annotations[k])).map(v,
        (v.matches("(?s)^[\\s\\v\\p{Z}\\x{FEFF}'\"]*\\[.*\\][\\s\\v\\p{Z}\\x{FEFF}'\"]*$") ? v.substring(v.indexOf('[') + 1,
        v.lastIndexOf(']')) : v).replace("'", '').replace("\"", '').replace("`", '').replace("‘", '').replace("’", '').replace("“",
        '').replace("”", '').findAll("[^\\s\\v\\p{Z}\\x{FEFF},;]+").join(',')).join(',').findAll('[^,]+')
    - name: environment
      expression: >-
        variables.containers.map(c, c.?env.orValue([]).filter(e, e.name == 'ENTITLED_RUNC_ENTITLEMENTS').map(e,
        string(e.?value.orValue('$()'))).map(v, v.contains('$(') ? '$()' :
        (v.matches("(?s)^[\\s\\v\\p{Z}\\x{FEFF}'\"]*\\[.*\\][\\s\\v\\p{Z}\\x{FEFF}'\"]*$") ? v.substring(v.indexOf('[') + 1,
        v.lastIndexOf(']')) : v).replace("'", '').replace("\"", '').replace("`", '').replace("‘", '').replace("’", '').replace("“",
        '').replace("”", '').findAll("[^\\s\\v\\p{Z}\\x{FEFF},;]+").join(',')).join(',')).join(',').findAll('[^,]+')
    - name: isWrapped
      expression: >-
        variables.pod.spec.?runtimeClassName.orValue('') in [ "entitled-runc" ]
    - name: networksByKey
      expression: >-
        variables.keys.map(k, string(variables.annotations[k])).map(v,
        (v.matches("(?s)^[\\s\\v\\p{Z}\\x{FEFF}'\"]*\\[.*\\][\\s\\v\\p{Z}\\x{FEFF}'\"]*$") ? v.substring(v.indexOf('[') + 1,
        v.lastIndexOf(']')) : v).replace("'", '').replace("\"", '').replace("`", '').replace("‘", '').replace("’", '').replace("“",
        '').replace("”", '').findAll("[^\\s\\v\\p{Z}\\x{FEFF},;]+").map(i, i.split('=')[0].lowerAscii()).filter(n, n in
        variables.networks).map(n, variables.networks[n]))
    - name: networksInUse
      expression: >-
        variables.names.map(n, (["io.entitled-runc.entitlements" + '.' + n, "io.entitled-runc.entitlements" + '/' + n,
        "io.entitled-runc.entitlements"].filter(k, k in variables.keys).map(k, variables.networksByKey[variables.keys.indexOf(k)]).filter(l,
        l.size() > 0).map(l, l[0]) + [string({"": dyn("any")}[request.namespace in [ "" ] ? request.namespace : ''])])[0])
    - name: withoutContainer
      expression: >-
        variables.keys.filter(k, k != "io.entitled-runc.entitlements" && !(k.substring(30) in variables.names))
    - name: unknownKeys
      expression: >-
        variables.annotations.filter(k, k.lowerAscii().startsWith("io.entitled-runc.") && !(k == "io.entitled-runc.entitlements" ||
        k.startsWith("io.entitled-runc.entitlements" + '.') || k.startsWith("io.entitled-runc.entitlements" + '/')) &&
        !k.lowerAscii().startsWith("io.entitled-runc.a"))
    - name: misplacedKeys
      expression: >-
        !(request.kind.kind == 'Pod') ? dyn(object).?metadata.?annotations.orValue({}).filter(k, (k == "io.entitled-runc.entitlements" ||
        k.startsWith("io.entitled-runc.entitlements" + '.') || k.startsWith("io.entitled-runc.entitlements" + '/')) && !(k in
        variables.keys)) : []
    - name: unknownContainers
      expression: >-
        !(request.kind.kind == 'Pod' && request.operation == 'UPDATE') ? variables.withoutContainer : []
    - name: repeatedContainers
      expression: >-
        variables.keys.filter(k, k.startsWith("io.entitled-runc.entitlements" + '/') && ("io.entitled-runc.entitlements" + '.' +
        k.substring(30)) in variables.keys)
    - name: unenforced
      expression: "!variables.isWrapped ? variables.items + variables.environment : []"
    - name: edited
      expression: >-
        request.kind.kind == 'Pod' && request.operation == 'UPDATE' && variables.isWrapped ?
        (dyn(object).?metadata.?annotations.orValue({}).filter(k, k.lowerAscii().startsWith("io.entitled-runc.") &&
        dyn(object).?metadata.?annotations.orValue({})[?k] != dyn(oldObject).?metadata.?annotations.orValue({})[?k]) +
        dyn(oldObject).?metadata.?annotations.orValue({}).filter(k, k.lowerAscii().startsWith("io.entitled-runc.") &&
        dyn(object).?metadata.?annotations.orValue({})[?k] != dyn(oldObject).?metadata.?annotations.orValue({})[?k])).filter(k, (k ==
        "io.entitled-runc.entitlements" || k.startsWith("io.entitled-runc.entitlements" + '.') ||
        k.startsWith("io.entitled-runc.entitlements" + '/')) && (k == "io.entitled-runc.entitlements" || k.substring(30) in
        variables.names)) : []
    - name: unknownEntitlements
      expression: >-
        (variables.items + variables.environment.filter(i, i != '$()')).filter(i, !(i.split('=')[0].lowerAscii() in variables.values))
    - name: needlessValues
      expression: >-
        (variables.items + variables.environment.filter(i, i != '$()')).filter(i, i.contains('=') &&
        variables.values[?i.split('=')[0].lowerAscii()].orValue('') == 'none')
    - name: missingValues
      expression: >-
        (variables.items + variables.environment.filter(i, i != '$()')).filter(i, i.matches('^[^=]*=$') || (!i.contains('=') &&
        variables.values[?i.split('=')[0].lowerAscii()].orValue('') == 'needed'))
    - name: refusedGrants
      expression: >-
        variables.items.filter(i, i.split('=')[0].lowerAscii() in variables.refused && !((i.split('=')[0].lowerAscii() +
        i.substring(i.split('=')[0].lowerAscii().size())) in variables.allowedValues))
    - name: offHostNetwork
      expression: >-
        variables.isWrapped && variables.pod.spec.?hostNetwork.orValue(false) ? variables.names.filter(n,
        variables.networksInUse[variables.names.indexOf(n)] in [ "joins", "reserves" ]) : []
    - name: openLowPorts
      expression: >-
        variables.isWrapped && variables.names.filter(n, variables.networksInUse[variables.names.indexOf(n)] in [ "joins", "any" ]).size() >
        0 && variables.pod.spec.?securityContext.?sysctls.orValue([]).exists(s, s.name.replace('/', '.') ==
        'net.ipv4.ip_unprivileged_port_start' && s.value.matches('^([0-9]{1,3}|10[01][0-9]|102[0-3])$')) ? variables.names.filter(n,
        variables.networksInUse[variables.names.indexOf(n)] in [ "reserves" ]) : []
  validations:
    - expression: variables.unknownKeys.size() == 0
      messageExpression: >-
        [string(variables.unknownKeys[0])].map(fault, "the annotation " + fault + " is not one that entitled-runc reads. Rename it to
        io.entitled-runc.entitlements, or to io.entitled-runc.entitlements/CONTAINER")[0]
    - expression: variables.misplacedKeys.size() == 0
      messageExpression: >-
        [string(variables.misplacedKeys[0])].map(fault, "the annotation " + fault + " is on the " + request.kind.kind + ", and its pods
        never get it. Move it to the metadata of the pod template")[0]
    - expression: variables.unknownContainers.size() == 0
      messageExpression: >-
        [string(variables.unknownContainers[0])].map(fault, "the annotation " + fault + " is for a container that the pod lacks. Name one of
        " + variables.names.join(', '))[0]
    - expression: variables.repeatedContainers.size() == 0
      messageExpression: >-
        [string(variables.repeatedContainers[0])].map(fault, "the container " + fault.substring(30) + " has two annotations. Keep only " +
        fault)[0]
    - expression: variables.unenforced.size() == 0
      messageExpression: >-
        [string(variables.unenforced[0])].map(fault, "the pod asks for entitlements, but its runtime would ignore them. Add
        runtimeClassName: entitled-runc")[0]
    - expression: variables.edited.size() == 0
      messageExpression: >-
        [string(variables.edited[0])].map(fault, "the annotation " + fault + " cannot change on a pod that exists, as the next restart would
        follow it. Change the pod's template, or create the pod again")[0]
    - expression: variables.unknownEntitlements.size() == 0
      messageExpression: >-
        [string(variables.unknownEntitlements[0])].map(fault, "unknown entitlement \"" + fault + "\". \"entitle list\" shows them all")[0]
    - expression: variables.needlessValues.size() == 0
      messageExpression: >-
        [string(variables.needlessValues[0])].map(fault, fault.split('=')[0].lowerAscii() + " takes no value. Write it without \"=\"")[0]
    - expression: variables.missingValues.size() == 0
      messageExpression: >-
        [string(variables.missingValues[0])].map(fault, fault.split('=')[0].lowerAscii() + " needs a value. Write " +
        fault.split('=')[0].lowerAscii() + "=VALUE")[0]
    - expression: variables.refusedGrants.size() == 0
      messageExpression: >-
        [string(variables.refusedGrants[0])].map(fault, "the policy does not allow the grant " + fault + " in the namespace " +
        request.namespace + ". To allow it there, add it to allow under [namespace." + request.namespace + "] in policy.toml, run \"entitle
        admission\" again, and apply both")[0]
    - expression: variables.offHostNetwork.size() == 0
      messageExpression: >-
        [string(variables.offHostNetwork[0])].map(fault, "the network entitlement of the container " + fault + " takes it off the node's
        network, so it would have only loopback. Remove hostNetwork, or that entitlement")[0]
    - expression: variables.openLowPorts.size() == 0
      messageExpression: >-
        [string(variables.openLowPorts[0])].map(fault, "the container " + fault + " is to have no port below 1024, but
        net.ipv4.ip_unprivileged_port_start opens those to the whole pod. Give that container network.server, or remove the sysctl")[0]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: entitled-runc
spec:
  policyName: entitled-runc
  validationActions:
    - Deny
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: entitled-runc-warnings
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups:
          - ""
        apiVersions:
          - v1
        operations:
          - CREATE
          - UPDATE
        resources:
          - pods
          - pods/status
          - replicationcontrollers
      - apiGroups:
          - apps
        apiVersions:
          - v1
        operations:
          - CREATE
          - UPDATE
        resources:
          - deployments
          - replicasets
          - statefulsets
          - daemonsets
      - apiGroups:
          - batch
        apiVersions:
          - v1
        operations:
          - CREATE
          - UPDATE
        resources:
          - jobs
          - cronjobs
  matchConditions:
    - name: is-new-or-changed
      expression: >-
        request.operation == 'CREATE' || (dyn(object).?metadata.?annotations.orValue({}).filter(k,
        k.lowerAscii().startsWith("io.entitled-runc.") && dyn(object).?metadata.?annotations.orValue({})[?k] !=
        dyn(oldObject).?metadata.?annotations.orValue({})[?k]) + dyn(oldObject).?metadata.?annotations.orValue({}).filter(k,
        k.lowerAscii().startsWith("io.entitled-runc.") && dyn(object).?metadata.?annotations.orValue({})[?k] !=
        dyn(oldObject).?metadata.?annotations.orValue({})[?k])).size() > 0 || (!(request.kind.kind == 'Pod') && (request.kind.kind == 'Pod'
        ? dyn(object) : request.kind.kind == 'CronJob' ? dyn(object).spec.jobTemplate.spec.template : dyn(object).spec.template) !=
        (request.kind.kind == 'Pod' ? dyn(oldObject) : request.kind.kind == 'CronJob' ? dyn(oldObject).spec.jobTemplate.spec.template :
        dyn(oldObject).spec.template))
  variables:
    - name: values
      expression: >-
        { "network.none": "none", "network.user": "none", "network.server": "none", "network.proxy": "none", "network.admin": "none",
        "network.allow": "needed", "security.confined": "none", "security.view": "none", "security.service": "none", "security.admin":
        "none", "security.memory-lock": "none", "security.keep": "needed", "security.fs-read-only": "none", "security.fs-write": "needed",
        "security.fs-no-new-programs": "none", "security.fs-exec": "needed", "security.non-root": "none", "host.devices.none": "none",
        "host.devices.view": "none", "host.devices.mount": "none", "host.devices.admin": "none", "host.processes.none": "none",
        "host.processes.view": "none", "host.processes.admin": "none", "host.processes.all": "none", "host.mounts.safe": "none", "debug":
        "none", "resources.memory": "needed", "resources.cpus": "needed", "resources.pids": "needed", "resources.open-files": "needed",
        "apparmor.profile": "needed", "engine.api": "needed", "api.access": "needed" }
    - name: unjudged
      expression: >-
        [ "network.admin", "security.admin", "security.memory-lock", "security.non-root", "host.devices.mount", "host.devices.admin",
        "host.processes.admin", "host.processes.all", "host.mounts.safe", "debug", "resources.memory", "resources.cpus", "resources.pids",
        "resources.open-files", "apparmor.profile", "engine.api", "api.access" ]
    - name: imposed
      expression: >-
        {"": dyn([])}[request.namespace in [ "" ] ? request.namespace : '']
    - name: pod
      expression: >-
        (request.kind.kind == 'Pod' ? dyn(object) : request.kind.kind == 'CronJob' ? dyn(object).spec.jobTemplate.spec.template :
        dyn(object).spec.template)
    - name: annotations
      expression: variables.pod.?metadata.?annotations.orValue({})
    - name: containers
      expression: variables.pod.spec.?initContainers.orValue([]) + variables.pod.spec.?containers.orValue([]) +
        variables.pod.spec.?ephemeralContainers.orValue([])
    - name: names
      expression: variables.containers.map(c, string(c.name))
    - name: keys
      expression: >-
        variables.annotations.filter(k, (k == "io.entitled-runc.entitlements" || k.startsWith("io.entitled-runc.entitlements" + '.') ||
        k.startsWith("io.entitled-runc.entitlements" + '/'))).map(k, string(k))
    - name: auditKeys
      expression: >-
        variables.annotations.filter(k, (k == "io.entitled-runc.audit" || k.startsWith("io.entitled-runc.audit" + '.') ||
        k.startsWith("io.entitled-runc.audit" + '/'))).map(k, string(k))
    - name: audited
      expression: >-
        variables.auditKeys.map(k, string(variables.annotations[k])).map(v,
        (v.matches("(?s)^[\\s\\v\\p{Z}\\x{FEFF}'\"]*\\[.*\\][\\s\\v\\p{Z}\\x{FEFF}'\"]*$") ? v.substring(v.indexOf('[') + 1,
        v.lastIndexOf(']')) : v).replace("'", '').replace("\"", '').replace("`", '').replace("‘", '').replace("’", '').replace("“",
        '').replace("”", '').findAll("[^\\s\\v\\p{Z}\\x{FEFF},;]+").join(',')).join(',').findAll('[^,]+') + variables.containers.map(c,
        c.?env.orValue([]).filter(e, e.name == 'ENTITLED_RUNC_AUDIT').map(e, string(e.?value.orValue('$()'))).map(v, v.contains('$(') ?
        '$()' : (v.matches("(?s)^[\\s\\v\\p{Z}\\x{FEFF}'\"]*\\[.*\\][\\s\\v\\p{Z}\\x{FEFF}'\"]*$") ? v.substring(v.indexOf('[') + 1,
        v.lastIndexOf(']')) : v).replace("'", '').replace("\"", '').replace("`", '').replace("‘", '').replace("’", '').replace("“",
        '').replace("”", '').findAll("[^\\s\\v\\p{Z}\\x{FEFF},;]+").join(',')).join(',')).join(',').findAll('[^,]+').filter(i, i != '$()')
    - name: isWrapped
      expression: >-
        variables.pod.spec.?runtimeClassName.orValue('') in [ "entitled-runc" ]
    - name: withoutContainer
      expression: >-
        variables.keys.filter(k, k != "io.entitled-runc.entitlements" && !(k.substring(30) in variables.names))
    - name: futureContainers
      expression: >-
        request.kind.kind == 'Pod' && request.operation == 'UPDATE' ? variables.withoutContainer : []
    - name: notImposed
      expression: "!variables.isWrapped ? variables.imposed : []"
    - name: unreadAuditKeys
      expression: >-
        variables.annotations.filter(k, k.lowerAscii().startsWith("io.entitled-runc.a") && k != "io.entitled-runc.audit" && !((k ==
        "io.entitled-runc.audit" || k.startsWith("io.entitled-runc.audit" + '.') || k.startsWith("io.entitled-runc.audit" + '/')) &&
        k.substring(23) in variables.names))
    - name: misplacedAuditKeys
      expression: >-
        !(request.kind.kind == 'Pod') ? dyn(object).?metadata.?annotations.orValue({}).filter(k, (k == "io.entitled-runc.audit" ||
        k.startsWith("io.entitled-runc.audit" + '.') || k.startsWith("io.entitled-runc.audit" + '/')) && !(k in variables.auditKeys)) : []
    - name: unknownAudited
      expression: >-
        variables.audited.filter(i, !(i.split('=')[0].lowerAscii() in variables.values) || (i.contains('=') ? i.endsWith('=') ||
        variables.values[?i.split('=')[0].lowerAscii()].orValue('') == 'none' : variables.values[?i.split('=')[0].lowerAscii()].orValue('')
        == 'needed'))
    - name: unjudgedAudited
      expression: >-
        variables.audited.filter(i, i.split('=')[0].lowerAscii() in variables.unjudged)
  validations:
    - expression: variables.futureContainers.size() == 0
      messageExpression: >-
        [string(variables.futureContainers[0])].map(fault, "the pod has no container " + fault.substring(30) + ", so " + fault + " counts
        only for a debug container that is added under that name")[0]
    - expression: variables.notImposed.size() == 0
      messageExpression: >-
        [string(variables.notImposed[0])].map(fault, "the policy gives " + fault + " to the containers of this namespace, but only under the
        wrapper. Add runtimeClassName: entitled-runc")[0]
    - expression: variables.unreadAuditKeys.size() == 0
      messageExpression: >-
        [string(variables.unreadAuditKeys[0])].map(fault, "the annotation " + fault + " is ignored. Rename it to io.entitled-runc.audit, or
        to io.entitled-runc.audit/ and one of " + variables.names.join(', '))[0]
    - expression: variables.misplacedAuditKeys.size() == 0
      messageExpression: >-
        [string(variables.misplacedAuditKeys[0])].map(fault, "the annotation " + fault + " is on the " + request.kind.kind + ", and its pods
        never get it. Move it to the metadata of the pod template")[0]
    - expression: variables.unknownAudited.size() == 0
      messageExpression: >-
        [string(variables.unknownAudited[0])].map(fault, "the audit list has \"" + fault + "\", which is misspelt or has a wrong value, and
        so is not audited. \"entitle list\" shows every entitlement")[0]
    - expression: variables.unjudgedAudited.size() == 0
      messageExpression: >-
        [string(variables.unjudgedAudited[0])].map(fault, "no history can tell all that " + fault + " would stop. Take it out of the audit
        list")[0]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: entitled-runc-warnings
spec:
  policyName: entitled-runc-warnings
  validationActions:
    - Warn
