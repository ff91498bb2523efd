// Each container of a workload as a spec and a policy, for the commands that run nothing.
import { splitName } from '../core/entitlements/name.js';
import { AUDIT_ANNOTATION, containerKey, REQUEST_ANNOTATION } from '../core/entitlements/request.js';
import type { Target } from '../core/plan/preview.js';
import { podOf } from '../core/policy/pod.js';
import { loadPolicy } from '../runtime/wrapper/policy-file.js';
import { annotationInYaml, annotationLine, commandLine } from './answers.js';
import { commandLike } from './clients/command-like.js';
import { commandOfService } from './clients/compose.js';
import { type RunCommand, valuesOf } from './clients/run-command.js';
import { notRegistered, USUAL_WRAPPER, wrapperIn } from './clients/wrapper-in.js';
import { type Input, inputOf, targetOf } from './input.js';
import type { Workload } from './naming.js';
import { describeCommand, optionsOf } from './read-settings.js';
import { inputOfLive } from './running.js';

export interface Subject {
  input: Input;
  target: Target;
  notes: string[];
  /** The one among them that says that its user could not be read. */
  unknownUser?: string;
  /** Its engine has the wrapper, and would run it with another runtime. */
  isBypassed?: boolean;
  /** Requests that it makes in a way that has no effect. */
  mistakes?: string[];
  /** How to ask for entitlements, in the workload's own form. */
  answer(request: readonly string[], audit?: readonly string[]): string;
}

export const wrapperFor = (command: RunCommand) => wrapperIn(command.client, optionsOf(command).runtime);

async function ofCommand(name: string, file: string, command: RunCommand, policyFile?: string): Promise<Subject> {
  const { settings, imageConfig } = await describeCommand(command);
  const wrapper = await wrapperFor(command).catch(() => undefined);
  const unknownUser = imageConfig
    ? undefined
    : `the engine does not have the image ${command.image}, so its user is taken to be root`;
  const isBypassed = Boolean(wrapper?.runtime) && wrapper?.runtime !== settings.runtime;
  const lacksRuntime = isBypassed && settings.requests?.some((request) => request.trim());
  const notes = [
    unknownUser,
    !wrapper && notRegistered(command.client).message,
    lacksRuntime &&
      !command.unit &&
      `it asks for entitlements, but not for the runtime ${wrapper?.runtime}, so nothing holds it to them`,
  ];
  const input = inputOf(name, file, settings);
  return {
    input,
    target: await targetOf(input, await loadPolicy(policyFile ?? wrapper?.policy)),
    unknownUser,
    isBypassed,
    mistakes: valuesOf(command.flags, 'label')
      .map((text) => splitName(text)[0])
      .filter((key) => key === REQUEST_ANNOTATION || key === AUDIT_ANNOTATION)
      .map((key) => `${key} is a label, which no runtime ever sees. Make it an annotation`)
      .concat(
        lacksRuntime && command.unit
          ? `its Annotation confines nothing without the runtime. Add PodmanArgs=--runtime=${wrapper?.runtime}`
          : [],
      ),
    notes: notes.filter((note) => typeof note === 'string'),
    answer: (request, audit) => commandLine(command, wrapper ?? USUAL_WRAPPER, request, audit),
  };
}

export async function subjectsOf(workload: Workload, policyFile?: string): Promise<Subject[]> {
  const ofInput = async (input: Input, answer: Subject['answer']) => ({
    input,
    target: await targetOf(input, await loadPolicy(policyFile)),
    notes: [],
    answer,
  });
  const inPod = (input: Input) => {
    const key = containerKey(podOf(input.spec, { bundle: input.folder })?.container ?? '');
    return ofInput(input, (request) => annotationInYaml(request, key));
  };
  switch (workload.kind) {
    case 'bundle':
      return [await ofInput(workload.input, annotationLine)];
    case 'manifest':
      return Promise.all(workload.inputs.map(inPod));
    case 'command': {
      const name = workload.command.unit?.file ?? workload.command.image;
      return [await ofCommand(name, name, workload.command, policyFile)];
    }
    case 'stack':
      return Promise.all(
        workload.services.map(async (name) => ({
          ...(await ofCommand(name, workload.file, await commandOfService(workload.stack, name), policyFile)),
          answer: (request: readonly string[]) => annotationInYaml(request),
        })),
      );
    case 'container': {
      const { name, live, known } = workload;
      const like = known && (await ofCommand(name, name, await commandLike(known.client, known.inspected), policyFile));
      if (!live) return like ? [like] : [];
      const input = inputOfLive(live);
      return [
        like
          ? { ...like, input: { ...input, name }, target: await targetOf(input, like.target.policy) }
          : await (live.podName ? inPod(input) : ofInput(input, annotationLine)),
      ];
    }
  }
}
