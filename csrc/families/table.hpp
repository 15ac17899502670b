// Every family, by the name that Python's table of families gives it.
// Included once for each instruction set, inside a namespace.

// clang-format off
#include "families/laws.hpp"
#include "families/location_scale.hpp"
#include "families/log_gamma.hpp"
#include "families/gamma.hpp"
#include "families/gompertz.hpp"
#include "families/spline.hpp"
// clang-format on

// Calls visit(name, class, whether its times are positive) for each family, in a fixed order.
template <class Visit>
void each_family(Visit visit) {
  visit("weibull", Tag<LocationScale<Extreme>>(), true);
  visit("exponential", Tag<LocationScale<Extreme>>(), true);
  visit("lognormal", Tag<LocationScale<Normal>>(), true);
  visit("loglogistic", Tag<LocationScale<Logistic>>(), true);
  visit("normal", Tag<LocationScale<Normal>>(), false);
  visit("logistic", Tag<LocationScale<Logistic>>(), false);
  visit("gengamma", Tag<Gamma, Gamma::GeneralizedRules>(), true);
  visit("gamma", Tag<Gamma, Gamma::OrdinaryRules>(), true);
  visit("coale_mcneil", Tag<Gamma, ScaleRules<false>>(), false);
  visit("gompertz", Tag<Gompertz>(), true);
  visit("spline", Tag<Spline>(), true);
}
