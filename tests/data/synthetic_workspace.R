# Writes synthetic_workspace.RData. Needs the packages bit64 and data.table.
policies <- data.table::data.table(
  id = bit64::as.integer64(c("9007199254740993", "-2", NA, "4")),
  row = 1:4,
  code = as.character(c(100000, 2.5, NA, 7)),
  band = ordered(c("high", "low", NA, "medium"), c("low", "medium", "high")),
  arranged = factor(c("c", "a", "b", "a"), c("b", "c", "a"), c("small", "medium", "large")),
  rebased = relevel(factor(c("east", "north", "west", "west")), "west"),
  flag = c(TRUE, NA, FALSE, TRUE),
  place = c(iconv("Li\u00e8ge", "UTF-8", "latin1"), "Plze\u0148", "", NA)
)
class(policies) <- "data.frame"
policies$scaled <- scale(c(1, 2, 3, 2))
policies$nested <- list(1, 2, 3, 4)
model <- (function(x, later) function() x + later)(1, 2)
model()
compiled <- compiler::cmpfun(function(x, ...) for (i in x) if (i) structure(sum(i), a = 1))
others <- list(as.raw(1:3), 1i, new.env(), .BaseNamespaceEnv, sum, quote(a + b), asS4(1))
for (i in 1:1200) assign(paste0("n", i), i)
save.image("synthetic_workspace.RData", compress = "xz")
