// Spherical spline interpolation (Perrin et al. 1989), of order 3.

const ORDER = 3;
const TERMS = 20;

/** The spline's kernel between two unit vectors: a Legendre series in the cosine of their angle. */
export function kernel(a, b) {
  const cosine = a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  let [before, legendre, sum] = [1, cosine, 0];
  for (let n = 1; n <= TERMS; n++) {
    sum += ((2 * n + 1) / (n * (n + 1)) ** ORDER) * legendre;
    const next = ((2 * n + 1) * cosine * legendre - n * before) / (n + 1);
    before = legendre;
    legendre = next;
  }
  return sum;
}

/** Gauss-Jordan elimination with partial pivoting, on rows that end with their right-hand side. */
function solve(rows) {
  for (let k = 0; k < rows.length; k++) {
    let pivot = k;
    for (let i = k; i < rows.length; i++) if (Math.abs(rows[i][k]) > Math.abs(rows[pivot][k])) pivot = i;
    [rows[k], rows[pivot]] = [rows[pivot], rows[k]];
    for (const row of rows) {
      if (row === rows[k]) continue;
      const factor = row[k] / rows[k][k];
      for (let j = k; j < row.length; j++) row[j] -= factor * rows[k][j];
    }
  }
  return rows.map((row, k) => row.at(-1) / row[k]);
}

/**
 * The spline through the finite `values`, given the kernel between each pair of sites: a weight for each site
 * (zero where it has no value) and an offset. At least one value must be finite.
 */
export function fit(between, values) {
  const known = [...values.keys()].filter((i) => Number.isFinite(values[i]));
  const rows = known.map((i) => [...known.map((j) => between[i][j]), 1, values[i]]);
  rows.push([...known.map(() => 1), 0, 0]);
  const solution = solve(rows);
  const weights = new Float64Array(values.length);
  known.forEach((site, k) => (weights[site] = solution[k]));
  return { weights, offset: solution.at(-1) };
}
