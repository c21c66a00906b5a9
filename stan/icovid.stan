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
data {
  int<lower=3> T;  // event periods
  int<lower=1> K;  // report weeks
  int<lower=2> J;  // delays, ordered by the last week in which they have a case, latest first

  // A cell is a week and a delay. Vectors of cells run through the delays of week 1, then 2, ...
  vector[T] period_cases;
  vector[K * J] cell_cases;
  array[K * J] int cell_first;  // the first event period that a cell observes
  array[K * J] int cell_end;    // one past its last
  array[K] int live;            // how many delays have a case in this week or a later one

  vector[3] ar_centre;
  matrix[3, 3] ar_scale;

  vector[T] alpha_centre;
  real stride;
  matrix[T, T] modes;            // directions of alpha that are nearly independent
  vector[T] data_precision;      // by mode
  vector[T] data_gradient;
  matrix[T, 6] prior_precision;  // by mode, as a polynomial in phi, for sigma = 1
  matrix[T, 6] prior_gradient;

  vector[K * J] cell_centre;
  vector[K * J] cell_scale;
  vector[K * J] exposure_floor;
  vector[K * J] exposure_centre;
  vector[K * J] exposure_pull;
  vector[K * J] expected_theta;
  vector[K * J] slack_share;
  vector[K * J] weak;            // 1 for cells with little exposure, otherwise 0
  vector[K * J] weak_weight;
  vector[K] weak_floor;
  vector[K] contraction;
  vector[K * J] level_weight;
  vector[K] level_sd;
}
transformed data {
  // A probability this small gives no case, and a smaller one would underflow.
  real negligible = 1e-30;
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
  vector[K * J] log_theta;
  vector[K * J] exposure;  // the sum of exp(alpha) over the event periods of a cell
  real log_jacobian;
  {
    vector[3] ar = ar_centre + ar_scale * z_ar;
    real lag1 = tanh(ar[2]);
    sigma = 100 * inv_logit(ar[1]);
    phi[2] = tanh(ar[3]);
    phi[1] = lag1 * (1 - phi[2]);
    log_jacobian = log(sigma) + log1m(sigma / 100) + log1m(square(lag1)) + log1m(square(phi[2]));

    // Given sigma and phi, each mode of alpha is centred and scaled by its normal approximation.
    vector[6] terms = [1, phi[1], phi[2], square(phi[1]), phi[1] * phi[2], square(phi[2])]'
                      / square(sigma);
    vector[T] width = inv_sqrt(data_precision + prior_precision * terms);
    alpha = alpha_centre
            + modes * (width .* (stride * z_alpha + width .* (data_gradient + prior_gradient * terms)));
    log_jacobian += sum(log(width));

    vector[T + 1] running = append_row(0, cumulative_sum(exp(alpha)));
    exposure = running[cell_end] - running[cell_first];

    // When exposure rises, a probability has to fall to explain the same cases.
    vector[K * J] fall = exposure_pull .* (log(exposure + exposure_floor) - exposure_centre);
    vector[K * J] scaled = cell_scale .* z_theta;

    vector[J] shape = rep_vector(1, J);
    for (k in 1 : K) {
      int first = (k - 1) * J + 1;
      int last = k * J;
      vector[J] noise = scaled[first : last];

      // A delay with no case from here on has a tail as long as 1 / shape. Draw its gamma weight
      // through the quantile function of the generalized exponential, which has the same tail.
      if (live[k] < J) {
        vector[J - live[k]] a = shape[live[k] + 1 : J];
        vector[J - live[k]] x = scaled[first + live[k] : last];
        vector[J - live[k]] log_u = log_inv_logit(x);
        vector[J - live[k]] v = exp(log_u ./ a) + negligible;
        vector[J - live[k]] gamma = -log1m(v);
        vector[J - live[k]] log_gamma = log(gamma);
        noise[live[k] + 1 : J] = log_gamma;
        log_jacobian += sum(2 * log_u - x + gamma - log_gamma - log(a) + (1 - a) .* log(v));
      }

      // The other cells fix the total of the weak ones far more tightly than each of them.
      vector[J] weight = exp(noise);
      real weak_total = dot_product(weak_weight[first : last], weight) + weak_floor[k];
      log_jacobian += log1m(contraction[k] * (1 - weak_floor[k] / weak_total));

      // The common level of a week's weights cancels in theta, so any density will do for it.
      real level = log(dot_product(level_weight[first : last], weight));
      log_jacobian += normal_lpdf(level | 0, level_sd[k]);

      real slack = dot_product(expected_theta[first : last], fall[first : last]);
      vector[J] week = log_softmax(cell_centre[first : last] + noise - fall[first : last]
                                   + slack * slack_share[first : last]
                                   - contraction[k] * log(weak_total) * weak[first : last]);
      log_theta[first : last] = week;
      shape = 5 * exp(week);
    }
  }
}
model {
  vector[K * J] theta = exp(log_theta);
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
  target += dot_product(period_cases, alpha) + dot_product(cell_cases, log_theta)
            - dot_product(exposure, theta);

  target += log_jacobian;
}
