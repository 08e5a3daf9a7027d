"""The optimal power flow."""
