// ICOVID Chile's nowcasting model. For event period i and delay j:
//
//   Y[i, j]  ~ Poisson(exp(alpha[i]) * theta[week(i + j), j])
//   alpha    ~ stationary AR(2) with coefficients phi and innovation sd sigma
//   theta[1] ~ Dirichlet(1, ..., 1)        theta[k] ~ Dirichlet(5 * theta[k - 1])
//   phi[2] ~ Uniform(-1, 1)    phi[1] / (1 - phi[2]) ~ Uniform(-1, 1)    sigma ~ Uniform(0, 100)
//
// The model block is just that. The rest is an exact change of variables, from parameters whose
// posterior is close to standard normal. Its constants come with the data; they set the speed of
// sampling and have no effect on the posterior. docs/methods/icovid.md explains each step.
functions {
  // Factorize a symmetric matrix of five bands as U diag(pivot) U', with U unit upper triangular,
  // and solve U x = b. Row t has band0[t] on the diagonal, then band1[t] and band2 to its left.
  // Returns the pivots, the first band of U, and x.
  array[] vector eliminate(vector band0, vector band1, real band2, vector b) {
    int T = rows(b);
    vector[T] pivot;
    vector[T] first;
    vector[T] x;
    real coupling = 0;
    real first_next = 0;
    real second_next = 0;
    real second_after = 0;
    real x_next = 0;
    real x_after = 0;
    for (step in 1 : T) {
      int t = T + 1 - step;
      real pivot_now = band0[t] - first_next * coupling - second_after * band2;
      real x_now = b[t] - first_next * x_next - second_after * x_after;
      coupling = band1[t] - coupling * second_next;
      first_next = coupling / pivot_now;
      second_after = second_next;
      second_next = band2 / pivot_now;
      x_after = x_next;
      x_next = x_now;
      pivot[t] = pivot_now;
      first[t] = first_next;
      x[t] = x_now;
    }
    return {pivot, first, x};
  }

  // Solve U' x = b, given the two bands of U.
  vector substitute(vector first, vector second, vector b) {
    vector[rows(b)] x;
    real x_last = 0;
    real x_before = 0;
    for (t in 1 : rows(b)) {
      real x_now = b[t] - first[t] * x_last - second[t] * x_before;
      x_before = x_last;
      x_last = x_now;
      x[t] = x_now;
    }
    return x;
  }
}
data {
  int<lower=4> T;  // event periods
  int<lower=1> K;  // report weeks
  int<lower=2> J;  // delays, ordered by the last week in which they have a case, latest first

  // A cell is a week and a delay. Vectors of cells run through the delays of week 1, then 2, ...
  vector[T] period_cases;
  vector[K * J] cell_cases;
  array[K * J] int cell_first;  // the first event period that a cell observes
  array[K * J] int cell_end;    // one past its last
  array[K] int live;            // how many delays have a case in this week or a later one

  // The constants of the change of variables; coordinates.py says what each is.
  vector[3] ar_centre;
  matrix[3, 3] ar_scale;
  vector[T] alpha_centre;
  real alpha_stride;
  vector[T] data_gradient;
  vector[T] data_band0;
  vector[T] data_band1;
  matrix[T, T] correction;
  vector[K * J] cell_centre;
  vector[K * J] cell_scale;
  vector[K * J] exposure_floor;
  vector[K * J] exposure_centre;
  vector[K * J] exposure_pull;
  vector[K * J] expected_theta;
  vector[K * J] slack_share;
  vector[K * J] weak;
  vector[K] weak_share;
  vector[K] other_mass;
  vector[K * J] weak_weight;
  vector[K] weak_floor;
  vector[K] contraction;
  vector[K * J] level_weight;
  vector[K] level_sd;
}
transformed data {
  // A probability this small gives no case, and a much smaller one would underflow.
  real negligible = 1e-30;
  // 1 for the periods that are at least 1 or 2 from the start, or from the end.
  vector[T] after1 = append_row(0, ones_vector(T - 1));
  vector[T] after2 = append_row(zeros_vector(2), ones_vector(T - 2));
  vector[T] before1 = reverse(after1);
  vector[T] before2 = reverse(after2);
  vector[T + 4] padded = append_row(zeros_vector(2), append_row(alpha_centre, zeros_vector(2)));
}
parameters {
  vector[3] z_ar;
  vector[T] z_alpha;
  vector[K * J] z_theta;
}
transformed parameters {
  real sigma;
  vector[2] phi;
  vector[T] alpha;
  vector[K * J] theta;
  real expected_cases;  // in all cells together
  real log_jacobian;

  // 1. sigma and the two partial autocorrelations, from an unbounded scale.
  {
    vector[3] ar = ar_centre + ar_scale * z_ar;
    vector[2] partial = tanh(ar[2 : 3]);
    sigma = 100 * inv_logit(ar[1]);
    phi = [partial[1] * (1 - partial[2]), partial[2]]';
    log_jacobian = log(sigma) + log1m(sigma / 100) + sum(log1m(square(partial)));
  }

  // 2. alpha, centred and scaled by its normal approximation given sigma and phi.
  {
    vector[T] band0 = (1 + square(phi[1]) * (after1 .* before1)
                       + square(phi[2]) * (after2 .* before2)) / square(sigma);
    vector[T] band1 = phi[1] * (phi[2] * (after2 .* before1) - after1) / square(sigma);
    real band2 = -phi[2] / square(sigma);
    vector[T] gradient = data_gradient - band0 .* alpha_centre - band1 .* padded[2 : T + 1]
                         - append_row(band1[2 : T], 0) .* padded[4 : T + 3]
                         - band2 * (padded[1 : T] + padded[5 : T + 4]);
    array[3] vector[T] factors = eliminate(band0 + data_band0, band1 + data_band1, band2, gradient);
    vector[T] width = inv_sqrt(factors[1]);
    vector[T] standard = correction * (width .* factors[3]) + alpha_stride * z_alpha;
    alpha = alpha_centre
            + substitute(factors[2], band2 ./ factors[1], width .* (correction * standard));
    log_jacobian += sum(log(width));
  }

  // 3. theta, from a weight for each cell.
  {
    // A cell's exposure is the sum of exp(alpha) over its event periods.
    vector[T + 1] running = append_row(0, cumulative_sum(exp(alpha)));
    vector[K * J] exposure = running[cell_end] - running[cell_first];
    // When its exposure rises, a probability has to fall to explain the same cases.
    vector[K * J] fall = exposure_pull .* (log(exposure + exposure_floor) - exposure_centre);
    vector[K * J] centre = cell_centre - fall;
    vector[K * J] scaled = cell_scale .* z_theta;
    vector[J] shape = ones_vector(J);
    vector[K] weak_totals;
    vector[K] levels;
    for (k in 1 : K) {
      int first = (k - 1) * J + 1;
      int last = k * J;
      vector[J] noise = scaled[first : last];

      // A delay with no case from here on has a log weight with a tail as long as 1 / shape. Take
      // the weight from the quantile function of the generalized exponential, which has that tail.
      if (live[k] < J) {
        vector[J - live[k]] a = shape[live[k] + 1 : J];
        vector[J - live[k]] u = inv_logit(scaled[first + live[k] : last]);
        vector[J - live[k]] log_u = log(u);
        vector[J - live[k]] v = exp(log_u ./ a) + negligible;
        vector[J - live[k]] quantiles = -log1m(v);
        noise[live[k] + 1 : J] = log(quantiles);
        log_jacobian += sum(log_u + log((1 - u) .* v ./ (a .* quantiles))
                            + quantiles - a .* log(v));
      }

      // The weak cells take up most of the slack, though their total has to stay positive.
      real slack = dot_product(expected_theta[first : last], fall[first : last]);
      real room = 1 - weak_share[k] * other_mass[k] * expm1(-slack / other_mass[k]);
      // That fixes their total far more tightly than any one of them, so it is drawn in.
      vector[J] weight = exp(noise);
      real weak_total = dot_product(weak_weight[first : last], weight) + weak_floor[k];
      real weak_shift = log(log1p_exp(5 * room) / 5) - contraction[k] * log(weak_total);

      vector[J] week = exp(centre[first : last] + noise + slack * slack_share[first : last]
                           + weak_shift * weak[first : last]);
      week /= sum(week);
      theta[first : last] = week;
      shape = 5 * week;
      weak_totals[k] = weak_total;
      levels[k] = dot_product(level_weight[first : last], weight);
    }
    log_jacobian += sum(log1m(contraction .* (1 - weak_floor ./ weak_totals)));
    // The common level of a week's weights cancels in theta, so any density will do for it.
    log_jacobian += normal_lpdf(log(levels) | 0, level_sd);
    expected_cases = dot_product(exposure, theta);
  }
}
model {
  vector[K * J] log_theta = log(theta);
  real lag1 = phi[1] / (1 - phi[2]);
  real sd2 = sigma / sqrt(1 - square(phi[2]));

  alpha[1] ~ normal(0, sd2 / sqrt(1 - square(lag1)));
  alpha[2] ~ normal(lag1 * alpha[1], sd2);
  alpha[3 : T] ~ normal(phi[1] * alpha[2 : T - 1] + phi[2] * alpha[1 : T - 2], sigma);

  // The Dirichlet densities, of log(theta).
  target += sum(log_theta[1 : J]);
  if (K > 1) {
    vector[(K - 1) * J] shape = 5 * theta[1 : (K - 1) * J];
    target += dot_product(shape, log_theta[J + 1 : K * J]) - sum(lgamma(shape));
  }

  // The Poisson likelihood needs only the sums of cases by event period and by cell.
  target += dot_product(period_cases, alpha) + dot_product(cell_cases, log_theta) - expected_cases;

  target += log_jacobian;
}
