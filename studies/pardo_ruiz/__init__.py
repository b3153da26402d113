"""Pardo Ruiz (2015): maximum likelihood, EM and two priors, compared on three structural models."""
