DROP TABLE uow_audit;
