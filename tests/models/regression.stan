// A small regression, on which the engines' handling of settings is tested.
data {
  int<lower=1> N;
  matrix[N, 2] X;
  vector[N] y;
  real<lower=0> spread;
}
parameters {
  real free;  // in nothing but its prior
  real level;
  vector[2] beta;
  real<lower=0> sigma;
}
model {
  free ~ normal(0, 5);
  level ~ normal(0, spread);
  beta ~ normal(0, spread);
  sigma ~ normal(0, 0.5);
  y ~ normal(level + X * beta, sigma);
}
