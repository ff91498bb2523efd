// Kubernetes' way to write an amount, as 256Mi or 500m.
const DECIMAL = { n: -9, u: -6, m: -3, '': 0, k: 3, M: 6, G: 9, T: 12, P: 15, E: 18 };

/** The amount in `unit`ths. Nothing for what is no quantity. */
export function amountOf(quantity: unknown, unit = 1): bigint | undefined {
  const [, number, binary, decimal = ''] =
    /^\+?((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)(?:([KMGTPE])i|([numkMGTPE]))?$/.exec(String(quantity)) ?? [];
  const factor = binary ? 1024 ** ('KMGTPE'.indexOf(binary) + 1) : 10 ** DECIMAL[decimal as keyof typeof DECIMAL];
  return number ? BigInt(Math.round(Number(number) * factor * unit)) : undefined;
}
