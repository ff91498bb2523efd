// The rules of the admission policy, in CEL. They use nothing that Kubernetes 1.30 lacks.
import { PORT_START } from '../../core/edits/namespaces.js';
import {
  ANNOTATION_PREFIX,
  AUDIT_ANNOTATION,
  AUDIT_VARIABLE,
  REQUEST_ANNOTATION,
  REQUEST_VARIABLE,
} from '../../core/entitlements/request.js';
import type { AdmissionFacts, NamespaceFacts } from './admission-facts.js';

export interface Classes {
  /** The RuntimeClasses whose handler is the wrapper. */
  names: readonly string[];
  /** Whether a pod without one gets the wrapper too. */
  isDefault: boolean;
}

/** `faults` is an expression for a list of texts. Where that has any, `message` tells of the first, as `fault`. */
export interface Rule {
  name: string;
  faults: string;
  message: string;
}

/** JSON's strings, lists and maps are CEL's too. */
const literal = (value: unknown) => JSON.stringify(value, null, 1).replace(/\n\s*/g, ' ');

/** Text in which each `{EXPRESSION}` is replaced by its value. */
const text = (template: string) =>
  template
    .split(/[{}]/)
    .map((part, index) => (index % 2 ? part : literal(part)))
    .filter((part) => part !== '""')
    .join(' + ');

const KEY = literal(REQUEST_ANNOTATION);
const IS_POD = "request.kind.kind == 'Pod'";
const IS_POD_UPDATE = `${IS_POD} && request.operation == 'UPDATE'`;

const templateOf = (object: string) =>
  `(${IS_POD} ? dyn(${object}) : request.kind.kind == 'CronJob' ? dyn(${object}).spec.jobTemplate.spec.template : dyn(${object}).spec.template)`;
const annotationsOf = (object: string) => `${object}.?metadata.?annotations.orValue({})`;
const isInOurName = (key: string) => `${key}.lowerAscii().startsWith(${literal(ANNOTATION_PREFIX)})`;
const isKey = (base: string) => (key: string) =>
  `(${key} == ${literal(base)} || ${key}.startsWith(${literal(base)} + '.') || ${key}.startsWith(${literal(base)} + '/'))`;
const [isRequest, isAudit] = [isKey(REQUEST_ANNOTATION), isKey(AUDIT_ANNOTATION)];
/** A mistake in an audit list must never stop a pod, not even one in its key. */
const isLikeAudit = (key: string) => `${key}.lowerAscii().startsWith(${literal(`${ANNOTATION_PREFIX}a`)})`;
const containerOf = (key: string) => `${key}.substring(${REQUEST_ANNOTATION.length + 1})`;
const nameOf = (item: string) => `${item}.split('=')[0].lowerAscii()`;

/** As `splitRequest` has it. */
function itemsOf(request: string): string {
  const space = String.raw`\s\v\p{Z}\x{FEFF}`;
  const isArray = `${request}.matches(${literal(String.raw`(?s)^[${space}'"]*\[.*\][${space}'"]*$`)})`;
  const list = `(${isArray} ? ${request}.substring(${request}.indexOf('[') + 1, ${request}.lastIndexOf(']')) : ${request})`;
  const unquoted = [...'\'"`‘’“”'].map((mark) => `.replace(${literal(mark)}, '')`).join('');
  return `${list}${unquoted}.findAll(${literal(`[^${space},;]+`)})`;
}

/** The keys in our name that differ between the object and its earlier self. */
function changedKeys(): string {
  const [now, before] = ['object', 'oldObject'].map((object) => annotationsOf(`dyn(${object})`));
  const differs = `${isInOurName('k')} && ${now}[?k] != ${before}[?k]`;
  return `(${now}.filter(k, ${differs}) + ${before}.filter(k, ${differs}))`;
}

/** An object from before the policy must still scale, get its status and be deleted. */
export const IS_NEW_OR_CHANGED = `request.operation == 'CREATE' || ${changedKeys()}.size() > 0 || (!(${IS_POD}) && ${templateOf('object')} != ${templateOf('oldObject')})`;

/** Each may use those before it. */
export function variablesFor(
  { values, networks, unjudged, namespaces }: AdmissionFacts,
  classes: Classes,
): Record<string, string> {
  const ofNamespace = (key: keyof NamespaceFacts) => {
    const rows = Object.entries(namespaces).map(([name, facts]) => `${literal(name)}: dyn(${literal(facts[key])})`);
    return `{${rows.join(', ')}}[request.namespace in ${literal(Object.keys(namespaces))} ? request.namespace : '']`;
  };
  const lists = ['initContainers', 'containers', 'ephemeralContainers'].map(
    (list) => `variables.pod.spec.?${list}.orValue([])`,
  );
  const itemsAt = (keys: string) =>
    `${keys}.map(k, string(variables.annotations[k])).map(v, ${itemsOf('v')}.join(',')).join(',').findAll('[^,]+')`;
  // Kubernetes fills in $(NAME) only on the node.
  const itemsIn = (variable: string) =>
    `variables.containers.map(c, c.?env.orValue([]).filter(e, e.name == '${variable}').map(e, string(e.?value.orValue('$()'))).map(v, v.contains('$(') ? '$()' : ${itemsOf('v')}.join(',')).join(',')).join(',').findAll('[^,]+')`;
  return {
    values: literal(values),
    unjudged: literal(unjudged),
    networks: literal(networks),
    refused: ofNamespace('refused'),
    allowedValues: ofNamespace('allowedValues'),
    imposed: ofNamespace('imposed'),
    pod: templateOf('object'),
    annotations: annotationsOf('variables.pod'),
    containers: lists.join(' + '),
    names: 'variables.containers.map(c, string(c.name))',
    keys: `variables.annotations.filter(k, ${isRequest('k')}).map(k, string(k))`,
    items: itemsAt('variables.keys'),
    environment: itemsIn(REQUEST_VARIABLE),
    auditKeys: `variables.annotations.filter(k, ${isAudit('k')}).map(k, string(k))`,
    audited: `${itemsAt('variables.auditKeys')} + ${itemsIn(AUDIT_VARIABLE)}.filter(i, i != '$()')`,
    isWrapped: `variables.pod.spec.?runtimeClassName.orValue('') in ${literal([...classes.names, ...(classes.isDefault ? [''] : [])])}`,
    networksByKey: `variables.keys.map(k, string(variables.annotations[k])).map(v, ${itemsOf('v')}.map(i, ${nameOf('i')}).filter(n, n in variables.networks).map(n, variables.networks[n]))`,
    // In the order of `names`. A container's own level comes first, then the pod's, then the policy's.
    networksInUse: `variables.names.map(n, ([${KEY} + '.' + n, ${KEY} + '/' + n, ${KEY}].filter(k, k in variables.keys).map(k, variables.networksByKey[variables.keys.indexOf(k)]).filter(l, l.size() > 0).map(l, l[0]) + [string(${ofNamespace('network')})])[0])`,
    withoutContainer: `variables.keys.filter(k, k != ${KEY} && !(${containerOf('k')} in variables.names))`,
  };
}

const usingNetwork = (...uses: string[]) =>
  `variables.names.filter(n, variables.networksInUse[variables.names.indexOf(n)] in ${literal(uses)})`;
const onlyIf = (condition: string, faults: string) => `${condition} ? ${faults} : []`;
const ITEMS = "(variables.items + variables.environment.filter(i, i != '$()'))";
const takes = (value: string) => `variables.values[?${nameOf('i')}].orValue('') == '${value}'`;

export const refusalsFor = ({ names: [runtimeClass] }: Classes): Rule[] => [
  {
    name: 'unknownKeys',
    faults: `variables.annotations.filter(k, ${isInOurName('k')} && !${isRequest('k')} && !${isLikeAudit('k')})`,
    message: text(
      `the annotation {fault} is not one that entitled-runc reads. Rename it to ${REQUEST_ANNOTATION}, or to ${REQUEST_ANNOTATION}/CONTAINER`,
    ),
  },
  {
    name: 'misplacedKeys',
    faults: onlyIf(
      `!(${IS_POD})`,
      `${annotationsOf('dyn(object)')}.filter(k, ${isRequest('k')} && !(k in variables.keys))`,
    ),
    message: text(
      'the annotation {fault} is on the {request.kind.kind}, and its pods never get it. Move it to the metadata of the pod template',
    ),
  },
  {
    name: 'unknownContainers',
    // A running pod may be about to get a debug container.
    faults: onlyIf(`!(${IS_POD_UPDATE})`, 'variables.withoutContainer'),
    message: text(
      "the annotation {fault} is for a container that the pod lacks. Name one of {variables.names.join(', ')}",
    ),
  },
  {
    name: 'repeatedContainers',
    faults: `variables.keys.filter(k, k.startsWith(${KEY} + '/') && (${KEY} + '.' + ${containerOf('k')}) in variables.keys)`,
    message: text(`the container {${containerOf('fault')}} has two annotations. Keep only {fault}`),
  },
  {
    name: 'unenforced',
    faults: onlyIf('!variables.isWrapped', 'variables.items + variables.environment'),
    message: text(
      `the pod asks for entitlements, but its runtime would ignore them. Add runtimeClassName: ${runtimeClass}`,
    ),
  },
  {
    name: 'edited',
    faults: onlyIf(
      `${IS_POD_UPDATE} && variables.isWrapped`,
      `${changedKeys()}.filter(k, ${isRequest('k')} && (k == ${KEY} || ${containerOf('k')} in variables.names))`,
    ),
    message: text(
      "the annotation {fault} cannot change on a pod that exists, as the next restart would follow it. Change the pod's template, or create the pod again",
    ),
  },
  {
    name: 'unknownEntitlements',
    faults: `${ITEMS}.filter(i, !(${nameOf('i')} in variables.values))`,
    message: text('unknown entitlement "{fault}". "entitle list" shows them all'),
  },
  {
    name: 'needlessValues',
    faults: `${ITEMS}.filter(i, i.contains('=') && ${takes('none')})`,
    message: text(`{${nameOf('fault')}} takes no value. Write it without "="`),
  },
  {
    name: 'missingValues',
    faults: `${ITEMS}.filter(i, i.matches('^[^=]*=$') || (!i.contains('=') && ${takes('needed')}))`,
    message: text(`{${nameOf('fault')}} needs a value. Write {${nameOf('fault')}}=VALUE`),
  },
  {
    name: 'refusedGrants',
    faults: `variables.items.filter(i, ${nameOf('i')} in variables.refused && !((${nameOf('i')} + i.substring(${nameOf('i')}.size())) in variables.allowedValues))`,
    message: text(
      'the policy does not allow the grant {fault} in the namespace {request.namespace}. To allow it there, add it to allow under [namespace.{request.namespace}] in policy.toml, run "entitle admission" again, and apply both',
    ),
  },
  {
    name: 'offHostNetwork',
    faults: onlyIf(
      'variables.isWrapped && variables.pod.spec.?hostNetwork.orValue(false)',
      usingNetwork('joins', 'reserves'),
    ),
    message: text(
      "the network entitlement of the container {fault} takes it off the node's network, so it would have only loopback. Remove hostNetwork, or that entitlement",
    ),
  },
  {
    name: 'openLowPorts',
    faults: onlyIf(
      `variables.isWrapped && ${usingNetwork('joins', 'any')}.size() > 0 && variables.pod.spec.?securityContext.?sysctls.orValue([]).exists(s, s.name.replace('/', '.') == '${PORT_START}' && s.value.matches('^([0-9]{1,3}|10[01][0-9]|102[0-3])$'))`,
      usingNetwork('reserves'),
    ),
    message: text(
      `the container {fault} is to have no port below 1024, but ${PORT_START} opens those to the whole pod. Give that container network.server, or remove the sysctl`,
    ),
  },
];

export const warningsFor = ({ names: [runtimeClass] }: Classes): Rule[] => [
  {
    name: 'futureContainers',
    faults: onlyIf(IS_POD_UPDATE, 'variables.withoutContainer'),
    message: text(
      `the pod has no container {${containerOf('fault')}}, so {fault} counts only for a debug container that is added under that name`,
    ),
  },
  {
    name: 'notImposed',
    faults: onlyIf('!variables.isWrapped', 'variables.imposed'),
    message: text(
      `the policy gives {fault} to the containers of this namespace, but only under the wrapper. Add runtimeClassName: ${runtimeClass}`,
    ),
  },
  {
    name: 'unreadAuditKeys',
    faults: `variables.annotations.filter(k, ${isLikeAudit('k')} && k != ${literal(AUDIT_ANNOTATION)} && !(${isAudit('k')} && k.substring(${AUDIT_ANNOTATION.length + 1}) in variables.names))`,
    message: text(
      `the annotation {fault} is ignored. Rename it to ${AUDIT_ANNOTATION}, or to ${AUDIT_ANNOTATION}/ and one of {variables.names.join(', ')}`,
    ),
  },
  {
    name: 'misplacedAuditKeys',
    faults: onlyIf(
      `!(${IS_POD})`,
      `${annotationsOf('dyn(object)')}.filter(k, ${isAudit('k')} && !(k in variables.auditKeys))`,
    ),
    message: text(
      'the annotation {fault} is on the {request.kind.kind}, and its pods never get it. Move it to the metadata of the pod template',
    ),
  },
  {
    name: 'unknownAudited',
    faults: `variables.audited.filter(i, !(${nameOf('i')} in variables.values) || (i.contains('=') ? i.endsWith('=') || ${takes('none')} : ${takes('needed')}))`,
    message: text(
      'the audit list has "{fault}", which is misspelt or has a wrong value, and so is not audited. "entitle list" shows every entitlement',
    ),
  },
  {
    name: 'unjudgedAudited',
    faults: `variables.audited.filter(i, ${nameOf('i')} in variables.unjudged)`,
    message: text('no history can tell all that {fault} would stop. Take it out of the audit list'),
  },
];
