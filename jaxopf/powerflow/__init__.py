"""The batched Newton-Raphson power flow."""
