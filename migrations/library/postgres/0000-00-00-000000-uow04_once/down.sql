DROP TABLE uow_once;
