<?xml version="1.0" encoding="ISO-8859-1" standalone="yes"?>
<!--c--><?p d?><r xmlns="u" xmlns:p='v' p:b="&lt;&#x9;"><a xml:lang="en">t<![CDATA[<]]>&#233;</a><p:a xmlns=""/></r>
