/** How a pod comes to use a handler. */
export const runtimeClassFor = (name: string) => `a RuntimeClass with "handler: ${name}", as in examples/kubernetes`;
