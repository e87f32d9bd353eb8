// Computes the mean of repeated measurements, with its confidence interval.
import { sum } from "../protocol/fleet.js";

/** A mean, and half the width of its 95% confidence interval. One run has no interval. */
export interface Estimate {
  readonly mean: number;
  readonly margin: number | undefined;
}

/** Student's t at 97.5%, for 1 to 5 degrees of freedom. */
const T_QUANTILES = [12.706, 4.303, 3.182, 2.776, 2.571];

export function estimate(values: readonly number[]): Estimate {
  const mean = sum(values) / values.length;
  const freedom = values.length - 1;
  if (freedom === 0) return { mean, margin: undefined };

  // Past the table, the first terms of Fisher's expansion are good to a tenth of a percent.
  const quantile =
    T_QUANTILES.at(freedom - 1) ??
    1.96 + 2.372 / freedom + 2.823 / freedom ** 2 + 2.556 / freedom ** 3;
  const variance = sum(values.map((value) => (value - mean) ** 2)) / freedom;
  return { mean, margin: quantile * Math.sqrt(variance / values.length) };
}
