DROP TABLE uow_identities;
